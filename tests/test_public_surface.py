"""Programs rely on every line of public_surface.txt. Lines may be added, but never changed.

`python -m tests.test_public_surface` adds today's new lines to the file.
"""

import argparse
import dataclasses
import inspect
import re
from importlib import import_module
from pathlib import Path

from polarsdr.cli import COMMANDS
from polarsdr.decoders import registry
from polarsdr.flowgraphs import document
from polarsdr.flowgraphs.arguments import Signature
from polarsdr.flowgraphs.stage_names import STAGES, resolve
from polarsdr.stream.context import Context
from polarsdr.stream.rows import ROW

PINNED = Path(__file__).with_name("public_surface.txt")
PINNED_LINES = PINNED.read_text().splitlines()

# What the manual shows to those who add a block or a variant.
EXTENSION_POINTS = {
    "polarsdr.stream.batches": ["Bytes", "Samples", "SoftFrames", "DecodedFrames"],
    "polarsdr.stream.block": ["Source", "Block", "Sink", "EndOfStream"],
    "polarsdr.stream.rows": ["blank_rows"],
    "polarsdr.stream.runner": ["RunFailed"],
    "polarsdr.decoders.plan": ["Rule", "Table"],
    "polarsdr.decoders.registry": ["variant"],
}
# The manual shows only these of the context's members.
CONTEXT_FIELDS = ("sample_rate", "frequency_hz", "live", "budget_s", "config", "run", "stopping")
CONTEXT_METHODS = ("warn", "fail", "spawn")


def parameters(function):
    """Names, order, kinds and defaults, without the annotations."""
    signature = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    return signature.replace(parameters=bare, return_annotation=signature.empty)


def call_lines(path, function):
    """The call as first pinned, and a line for each optional argument that it has gained since."""
    signature = parameters(function)
    pinned = next((line for line in PINNED_LINES if line.startswith(f"{path}(")), None)
    own = list(signature.parameters.values())
    known = [p for p in own if not pinned or re.search(rf"[( *]{p.name}\b", pinned[len(path) :])]
    added = [p for p in own if p not in known and p.default is not p.empty]
    added = [p for p in added if p.kind == p.KEYWORD_ONLY or own.index(p) >= len(known)]
    yield f"{path}{signature.replace(parameters=[p for p in own if p not in added])}"
    yield from (f"{path} takes {p}" for p in added)


def python_names():
    public = ("polarsdr", "polarsdr.nr", "polarsdr.link")
    modules = {name: import_module(name).__all__ for name in public} | EXTENSION_POINTS
    for module, names in modules.items():
        for name in names:
            value, path = getattr(import_module(module), name), f"{module}.{name}"
            if not isinstance(value, type):
                yield from call_lines(path, value)
                continue
            yield from call_lines(path, value) if inspect.isfunction(value.__init__) else [path]
            fields = (
                [field.name for field in dataclasses.fields(value)]
                if dataclasses.is_dataclass(value)
                else []
            )
            for member in sorted({*dir(value)} - {*dir(Exception), *dir(tuple)} | {*fields}):
                attribute = getattr(value, member, None)
                if not member.startswith("_"):
                    name = f"{path}.{member}"
                    yield from (
                        call_lines(name, attribute) if inspect.isroutine(attribute) else [name]
                    )


def context_names():
    yield from (f"context.{name}" for name in CONTEXT_FIELDS if hasattr(Context(), name))
    yield from (f"context.{name}{parameters(getattr(Context(), name))}" for name in CONTEXT_METHODS)


def command_line():
    for command in COMMANDS:
        parser = argparse.ArgumentParser(add_help=False)
        import_module(f"polarsdr.cli.{command}").add_arguments(parser)
        yield f"command {command}"
        yield from (f"command {command} {option}" for option in parser._option_string_actions)


def flowgraphs():
    yield from (f"flowgraph {name}" for name in document.shipped_names())
    for kind, stages in STAGES.items():
        for name, home in stages.items():
            yield f"{kind} {name} {home}"
            keys = Signature(resolve(kind, name, stages)).parameters
            yield from (f"{kind} {name} {key}" for key in keys)


def surface():
    variants = [
        f"variant {name} {keyword}"
        for name in registry.variant_names()
        for keyword in registry.valid_keywords(name, {})
    ]
    columns = [f"column {name} {ROW[name]}" for name in ROW.names]
    names = *python_names(), *context_names()
    return sorted({*names, *command_line(), *flowgraphs(), *variants, *columns})


def test_nothing_that_programs_use_has_changed():
    assert sorted(set(PINNED.read_text().splitlines()) - set(surface())) == []


def test_nothing_has_become_public_by_accident():
    assert sorted(set(surface()) - set(PINNED.read_text().splitlines())) == []


if __name__ == "__main__":
    PINNED.write_text("\n".join(sorted({*PINNED_LINES, *surface()})) + "\n")
