"""Generates docs/reference/ and the link's test vectors from the code: `make reference`."""

import argparse
import ast
import dataclasses
import inspect
from collections.abc import Callable, Iterable, Iterator, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from polarsdr.analysis.names import NAMED_COLUMNS
from polarsdr.analysis.recording.columns import ADDED_COLUMNS, COLUMNS
from polarsdr.analysis.recording.encoder import Encoder
from polarsdr.base.settings import Signature
from polarsdr.cli import COMMANDS
from polarsdr.decoders import registry
from polarsdr.decoders.definition import COMMON_KEYWORDS
from polarsdr.decoders.result import COUNTERS
from polarsdr.flowgraphs import document
from polarsdr.flowgraphs.stage_names import STAGES, resolve
from polarsdr.stream.rows import SETTING_COLUMNS
from tools.link_vectors import link_vectors

_NOTICE = "`make reference` writes this page from the code."
# By module, the names that the page on stages shows.
_STREAM_NAMES = {
    "polarsdr.stream.running": "Running",
    "polarsdr.stream.runner": "RunFailed",
    "polarsdr.blocks.arrays": "ArraySource",
    "polarsdr.stream.block": "Stage Source Block Sink EndOfStream",
    "polarsdr.stream.context": "Context Edge",
    "polarsdr.stream.load": "Load",
    "polarsdr.stream.batches": "Bytes Samples Frames SoftFrames DecodedFrames Messages Change",
    "polarsdr.link.message": "Message",
    "polarsdr.stream.rows": "blank_rows",
    "polarsdr.stream.receipts": "Sent Undelivered",
    "polarsdr.stream.harness": "check_block run_block",
}
_FLOAT_NAMES = {"float": "float32", "double": "float64"}  # Arrow's, and numpy's
_COUNTERS_TEXT = (
    "are the decoder's counters, which are also the keys of a result's `stats`. They count the "
    "algorithm's operations, whatever shortcuts an engine takes. A frame that takes several passes "
    "has their sum, and the largest `peak_paths`, so `mean_paths` can exceed the list size. A 5G "
    "frame of two blocks adds theirs too, but averages `mean_paths`. A shed frame has zeros."
)
# Methods that have a docstring, but that only the runner calls.
_FOR_THE_RUNNER = ("Context.after", "Edge.take_over", "Sent.scaled")


def commands() -> str:
    """Return the page of each command's options, from their help texts."""
    parts = ["# Commands and their options", _NOTICE]
    for name, job in COMMANDS.items():
        parser = argparse.ArgumentParser(add_help=False)
        import_module(f"polarsdr.cli.{name}").add_arguments(parser)
        rows = [
            (_option_usage(action), (action.help or "").replace("%%", "%"))
            for action in parser._actions
        ]
        parts += [f"## polarsdr {name}", f"Use it to {job}.", _table(("option", "meaning"), rows)]
    return _page(parts)


def flowgraph_keys() -> str:
    """Return the page of the shipped flowgraphs, and of each stage's docstring and keys."""
    shipped = [(name, document.read(name)) for name in document.shipped_names()]
    rows = [
        (f"`{name}`", file.description, ", ".join(table["type"] for _, table in file.stages))
        for name, file in shipped
    ]
    parts = [
        "# Flowgraphs, stages and their keys",
        _NOTICE,
        _table(("flowgraph", "job", "stages"), rows),
    ]
    parts.append("Set any key with `--set STAGE.KEY=VALUE`. Each is shown with its default.")
    for kind, stages in STAGES.items():
        for name in stages:
            stage = resolve(kind, name, stages)
            keys = [
                f"`{_without_annotation(each)}`"
                for each in Signature(stage).parameters.values()
                if each.name != "code"
            ]
            parts += [
                f"## The {kind} {name}",
                inspect.getdoc(stage) or "",
                f"Keys: {', '.join(keys) or 'none'}.",
                _while_running(stage.settable),
            ]
    return _page(parts)


def _while_running(keys: Iterable[str]) -> str:
    listed = _listed(keys)
    return f"While it runs, `set` changes {listed}." if listed else ""


def variants() -> str:
    """Return the page of the built-in decoder variants and their keywords."""
    parts = [
        "# Decoder variants and their keywords",
        _NOTICE,
        "Every variant takes these keywords.",
    ]
    parts.append(_keywords(COMMON_KEYWORDS))
    parts += [
        f"## {registry.ADAPTIVE}",
        registry.ADAPTIVE_SUMMARY,
        _keywords(registry.ADAPTIVE_KEYWORDS),
    ]
    for name, variant in registry.VARIANTS.items():
        if variant.make.__module__.startswith("polarsdr."):
            defaults = f"Its defaults are {variant.arithmetic} and {variant.nodes[0]} nodes."
            parts += [f"## {name}", f"{variant.summary}\n{defaults}", _keywords(variant.keywords)]
    return _page(parts)


def python() -> str:
    """Return the page of the public packages' names, with signatures and docstrings."""
    parts = ["# The Python interface", _NOTICE]
    for module in map(import_module, ("polarsdr", "polarsdr.link", "polarsdr.nr")):
        for name in module.__all__:
            value = getattr(module, name)
            parts += [f"## {module.__name__}.{name}", *_described(name, value)]
            parts += _methods(name, value, dir(value))
    return _page(parts)


def stages() -> str:
    """Return the page of the classes that an embedding program or a new block uses."""
    parts = ["# Running flowgraphs, stages and batches", _NOTICE]
    for module, names in _STREAM_NAMES.items():
        for name in names.split():
            value = getattr(import_module(module), name)
            parts += [f"## {name}", f"It is in `{module}`."]
            if not isinstance(value, type):
                parts += _described(name, value)
                continue
            if bases := [
                base.__name__ for base in value.__bases__ if "polarsdr" in base.__module__
            ]:
                parts[-1] += f" It extends `{bases[0]}`."
            parts += _described(name, value) if name == "ArraySource" else [_own_docstring(value)]
            parts.append(_table(("attribute", "type or default", "meaning"), _attributes(value)))
            documented = [key for key, each in vars(value).items() if each.__doc__]
            documented = [key for key in documented if f"{name}.{key}" not in _FOR_THE_RUNNER]
            parts += _methods(name, value, documented)
    return _page(parts)


def columns() -> str:
    """Return the page of the telemetry's columns, with the types of the Parquet schema."""
    rows = []
    for field in Encoder({"run": "", "decoder": ""}).schema():
        column, kind = COLUMNS[field.name], str(field.type)
        kind = "text" if "string" in kind else _FLOAT_NAMES.get(kind, kind)
        rows.append((f"`{field.name}`", kind, column.unit, column.meaning))
    counters = COUNTERS.names or ()
    parts = [
        "# Telemetry columns and counters",
        _NOTICE,
        "Every frame gets a row with these columns. [Telemetry](../telemetry.md) says how to "
        "record them.",
        _table(("column", "type", "unit", "meaning"), rows),
        f"The settings that were in force for a frame are `decoder`, {_listed(SETTING_COLUMNS)}.",
        f"The columns from `{counters[0]}` to `{counters[-1]}` {_COUNTERS_TEXT}",
        *(
            f"Files before telemetry format {version} lack {_listed(added)}."
            for version, added in ADDED_COLUMNS.items()
        ),
        "## Names and their numbers",
        "A file holds these columns as text. Published rows hold numbers, which count from 0.",
        _table(("column", "names"), [(f"`{k}`", _listed(v)) for k, v in NAMED_COLUMNS.items()]),
    ]
    return _page(parts)


def _listed(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _own_docstring(kind: type) -> str:
    """Return a class's docstring, without one that is inherited or that `dataclass` made up."""
    return ast.get_docstring(_definition(kind)) or ""


def _definition(kind: type) -> ast.ClassDef:
    [definition] = ast.parse(inspect.getsource(kind)).body
    assert isinstance(definition, ast.ClassDef)
    return definition


def _attributes(kind: type) -> list[tuple[str, str, str]]:
    """Return a row for each attribute in a class's body, with the comment beside or above it."""
    lines, rows = inspect.getsource(kind).splitlines(), []
    for node in _definition(kind).body:
        if isinstance(node, ast.AnnAssign):
            name, shown = ast.unparse(node.target), node.annotation
        elif isinstance(node, ast.Assign):
            name, shown = ast.unparse(node.targets[0]), node.value
        else:
            continue
        beside, above = lines[node.lineno - 1].partition("  # ")[2], lines[node.lineno - 2].strip()
        meaning = beside or (above[2:] if above.startswith("# ") else "")
        rows.append((f"`{name}`", f"`{ast.unparse(shown)}`", meaning))
    return rows


def _methods(name: str, value: Any, members: Iterable[str]) -> Iterator[str]:
    if not isinstance(value, type):
        return
    for member in members:
        attribute = getattr(value, member)
        is_method = inspect.isroutine(attribute) or isinstance(attribute, property)
        if is_method and not member.startswith("_"):
            yield from _described(f"{name}.{member}", attribute)


def _described(name: str, value: Any) -> Iterator[str]:
    """Yield the Markdown of an object's signature, its docstring, and that docstring's example."""
    call = ""
    if callable(value):
        parameters = list(inspect.signature(value).parameters.values())
        shown = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
        if not any(each.name.startswith("_") for each in shown):  # else users never call it
            call = str(inspect.Signature(shown))
    text = inspect.cleandoc(value.__doc__ or "")
    if dataclasses.is_dataclass(value) and text.startswith(f"{name}("):
        text = ""
    text, prompt, example = text.partition(">>> ")
    yield f"**`{name}{call}`**"
    yield text.strip()
    if prompt:
        yield f"```pycon\n{prompt}{example}\n```"


def _without_annotation(parameter: inspect.Parameter) -> str:
    return str(parameter.replace(annotation=parameter.empty))


def _option_usage(action: argparse.Action) -> str:
    value = "" if action.nargs == 0 else action.metavar or action.dest.upper()
    return f"`{' '.join(filter(None, [*action.option_strings[:1], str(value)]))}`"


def _keywords(meanings: dict[str, str]) -> str:
    return _table(("keyword", "meaning"), [(f"`{key}`", text) for key, text in meanings.items()])


def _table(titles: tuple[str, ...], rows: Sequence[Sequence[str]]) -> str:
    if not rows:
        return ""
    lines = [titles, ["---"] * len(titles), *rows]
    return "\n".join(
        "| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines
    )


def _page(parts: Iterable[str]) -> str:
    return "\n\n".join(filter(None, parts)) + "\n"


PAGES: dict[str, Callable[[], str]] = {
    "reference/commands.md": commands,
    "reference/flowgraph-keys.md": flowgraph_keys,
    "reference/variants.md": variants,
    "reference/python.md": python,
    "reference/stages.md": stages,
    "reference/columns.md": columns,
    "link-vectors.json": link_vectors,
}

if __name__ == "__main__":
    for path, make in PAGES.items():
        (Path(__file__).parent.parent / "docs" / path).write_text(make())
