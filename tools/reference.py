"""Writes the pages of the manual that follow from the code."""

import argparse
import ast
import dataclasses
import inspect
from collections.abc import Callable, Iterable, Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

from polarsdr.base.settings import Signature
from polarsdr.cli import COMMANDS
from polarsdr.decoders import registry
from polarsdr.decoders.definition import COMMON_KEYWORDS
from polarsdr.flowgraphs import document
from polarsdr.flowgraphs.stage_names import STAGES, resolve
from tools.link_vectors import link_vectors

_NOTICE = "`make reference` writes this page from the code."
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
_FOR_THE_RUNNER = ("Context.after", "Edge.take_over", "Sent.scaled")


def commands() -> str:
    parts = ["# Commands and their options", _NOTICE]
    for name, job in COMMANDS.items():
        parser = argparse.ArgumentParser(add_help=False)
        import_module(f"polarsdr.cli.{name}").add_arguments(parser)
        rows = [
            (_spelt(action), (action.help or "").replace("%%", "%")) for action in parser._actions
        ]
        parts += [f"## polarsdr {name}", f"Use it to {job}.", _table(("option", "meaning"), rows)]
    return _page(parts)


def flowgraph_keys() -> str:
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
                f"`{_bare(each)}`"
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
    listed = ", ".join(f"`{key}`" for key in keys)
    return listed and f"While it runs, `set` changes {listed}."


def variants() -> str:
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
    parts = ["# The Python interface", _NOTICE]
    for module in map(import_module, ("polarsdr", "polarsdr.link", "polarsdr.nr")):
        for name in module.__all__:
            value = getattr(module, name)
            parts += [f"## {module.__name__}.{name}", *_described(name, value)]
            parts += _methods(name, value, dir(value))
    return _page(parts)


def stages() -> str:
    parts = ["# Running flowgraphs, stages and batches", _NOTICE]
    for home, names in _STREAM_NAMES.items():
        for name in names.split():
            value = getattr(import_module(home), name)
            parts += [f"## {name}", f"It is in `{home}`."]
            if not isinstance(value, type):
                parts += _described(name, value)
                continue
            if bases := [
                base.__name__ for base in value.__bases__ if "polarsdr" in base.__module__
            ]:
                parts[-1] += f" It extends `{bases[0]}`."
            parts += _described(name, value) if name == "ArraySource" else [_own_text(value)]
            parts.append(_table(("attribute", "type or default", "meaning"), _attributes(value)))
            documented = [key for key, each in vars(value).items() if each.__doc__]
            documented = [key for key in documented if f"{name}.{key}" not in _FOR_THE_RUNNER]
            parts += _methods(name, value, documented)
    return _page(parts)


def _own_text(kind: type) -> str:
    return ast.get_docstring(_definition(kind)) or ""


def _definition(kind: type) -> ast.ClassDef:
    [definition] = ast.parse(inspect.getsource(kind)).body
    assert isinstance(definition, ast.ClassDef)
    return definition


def _attributes(kind: type) -> list[tuple[str, str, str]]:
    """The attributes in a class's body, each with the comment beside or above it."""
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
    for member in members if isinstance(value, type) else ():
        attribute = getattr(value, member)
        is_method = inspect.isroutine(attribute) or isinstance(attribute, property)
        if is_method and not member.startswith("_"):
            yield from _described(f"{name}.{member}", attribute)


def _described(name: str, value: Any) -> Iterator[str]:
    call = ""
    if callable(value):
        parameters = list(inspect.signature(value).parameters.values())
        shown = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
        is_made_elsewhere = any(each.name.startswith("_") for each in shown)
        call = "" if is_made_elsewhere else str(inspect.Signature(shown))
    text = inspect.cleandoc(value.__doc__ or "")
    if dataclasses.is_dataclass(value) and text.startswith(f"{name}("):
        text = ""
    text, prompt, example = text.partition(">>> ")
    yield f"**`{name}{call}`**"
    yield text.strip()
    yield f"```pycon\n{prompt}{example}\n```" if prompt else ""


def _bare(parameter: inspect.Parameter) -> str:
    return str(parameter.replace(annotation=parameter.empty))


def _spelt(action: argparse.Action) -> str:
    value = "" if action.nargs == 0 else action.metavar or action.dest.upper()
    return f"`{' '.join(filter(None, [*action.option_strings[:1], str(value)]))}`"


def _keywords(meanings: dict[str, str]) -> str:
    return _table(("keyword", "meaning"), [(f"`{key}`", text) for key, text in meanings.items()])


def _table(titles: tuple[str, ...], rows: list[tuple[str, ...]] | list[Any]) -> str:
    lines = [titles, ["---"] * len(titles), *rows] if rows else []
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
    "link-vectors.json": link_vectors,
}

if __name__ == "__main__":
    for path, make in PAGES.items():
        (Path(__file__).parent.parent / "docs" / path).write_text(make())
