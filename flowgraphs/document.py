"""Finds and reads a flowgraph's TOML file, and checks its shape."""

import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polarsdr.flowgraphs
from polarsdr.base import checks
from polarsdr.base.text_files import decoded, read_bounded
from polarsdr.flowgraphs import migration

VERSION = 2
SHIPPED = Path(polarsdr.flowgraphs.__file__).parent

_MAX_BYTES = 16 << 20
_MAX_KEY_MARKS = 2000  # tomllib's time and memory grow with their square
_ROLES = ("source", "block", "sink")
_TOP_KEYS = ("version", "description", "link", "run", *_ROLES)

Table = dict[str, Any]


@dataclass
class Document:
    """A flowgraph file's tables, brought up to the present version."""

    path: Path
    description: str
    link: Table
    run: Table
    stages: list[tuple[str, Table]]  # "source", "block" or "sink", and its table


def shipped_names() -> list[str]:
    """The names of the flowgraphs that come with polarsdr."""
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def read(flowgraph: str | Path) -> Document:
    """Read a shipped flowgraph by name, or a user's by path. Raises `ValueError`."""
    path = _locate(flowgraph)
    try:
        top = _parse(path)
        for key in top:
            checks.choice("table", key, _TOP_KEYS)
        if (version := str(top.get("version", 1))) not in ("1", str(VERSION)):
            raise ValueError(f"it is of version {version}; this polarsdr reads 1 to {VERSION}")
        for key in ("link", "run"):
            if not isinstance(top.get(key, {}), dict):
                raise ValueError(f"{key} must be one table, headed [{key}]")
        stages = [(role, table) for role in _ROLES for table in _tables(top, role)]
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if version == "1":
        migration.from_version_1(top.get("link", {}), [table for _, table in stages])
    description = str(top.get("description", ""))
    return Document(path, description, top.get("link", {}), top.get("run", {}), stages)


def _locate(flowgraph: str | Path) -> Path:
    if flowgraph in shipped_names():
        return SHIPPED / f"{flowgraph}.toml"
    path = Path(flowgraph).expanduser()
    if path.exists() or path.suffix or len(path.parts) > 1:
        return path
    raise ValueError(checks.unknown("flowgraph", str(flowgraph), shipped_names()))


def _parse(path: Path) -> Table:
    data = read_bounded(path, _MAX_BYTES)
    text = data.decode() if path.parent == SHIPPED else decoded(data)
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    lines = "".join(line for line in text.split("\n") if not line.lstrip().startswith("#"))
    if max(lines.count("."), lines.count("=")) > _MAX_KEY_MARKS:
        raise ValueError(f"it has over {_MAX_KEY_MARKS:,} keys or dots, as no flowgraph does")
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(
            f"it is not valid TOML: {error}. Text and numbers with units go in straight "
            'quotes: "2ms"'
        ) from None


def _tables(top: Table, role: str) -> list[Table]:
    tables = top.get(role, [])
    tables = tables if isinstance(tables, list) else [tables]
    for table in tables:
        if not isinstance(table, dict) or not isinstance(table.get("type"), str):
            raise ValueError(f'each {role} must be a table with a type, such as type = "..."')
    return tables
