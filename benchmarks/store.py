"""The stored results: one JSON file for each benchmark, which its next run replaces."""

import json
import os
import platform
from dataclasses import dataclass
from typing import Any

from benchmarks import ROOT
from benchmarks.definition import Value

RESULTS = ROOT / "benchmarks" / "results"
FORMAT_VERSION = 1
_SIGNIFICANT_DIGITS = 4

#: A table's values, by row and then by column.
Figures = dict[str, dict[str, Value]]


@dataclass(frozen=True)
class StoredResult:
    """One run of one benchmark. `beside` has the figures of other commits, from the same run."""

    machine: str
    date: str
    quick: bool
    figures: Figures
    beside: dict[str, Figures]


def this_machine() -> str:
    """The processor and the software, in words. It names no host and no path."""
    from polarsdr.base.isa import active_isa
    from polarsdr.base.machine import cpu_name

    return (
        f"{cpu_name()}, {os.cpu_count()} cores, `{active_isa()}` kernels, "
        f"{platform.system()}, Python {platform.python_version()}"
    )


def save(name: str, result: StoredResult) -> None:
    """Store a benchmark's result, with each row of figures on a line of its own."""
    document = {"format_version": FORMAT_VERSION, **vars(result)}
    (RESULTS / f"{name}.json").write_text(_json(_rounded(document)) + "\n", encoding="utf-8")


def stored_names() -> set[str]:
    """The benchmarks that have a stored result."""
    return {file.stem for file in RESULTS.glob("*.json")}


def load(name: str) -> StoredResult:
    """Read a benchmark's stored result."""
    document = json.loads((RESULTS / f"{name}.json").read_text(encoding="utf-8"))
    if document.pop("format_version") != FORMAT_VERSION:
        raise ValueError(f"the result of {name} has another format: run that benchmark again")
    return StoredResult(**document)


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_rounded(each) for each in value]
    if isinstance(value, float):
        return float(f"{value:.{_SIGNIFICANT_DIGITS}g}")
    return value


def _json(value: Any, indent: str = "") -> str:
    if not isinstance(value, dict) or not any(isinstance(each, dict) for each in value.values()):
        return json.dumps(value, ensure_ascii=False)
    inner = indent + "  "
    lines = [f"{inner}{_json(key)}: {_json(each, inner)}" for key, each in value.items()]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
