"""Programs rely on every line of public_surface.txt. Lines may be added, but never changed.

`python -m tests.test_public_surface` prints today's lines.
"""

import argparse
import dataclasses
import inspect
from importlib import import_module
from pathlib import Path

import polarsdr
import polarsdr.nr
from polarsdr.cli import COMMANDS
from polarsdr.decoders import registry
from polarsdr.flowgraphs import document
from polarsdr.flowgraphs.arguments import Signature
from polarsdr.flowgraphs.stage_names import STAGES, resolve
from polarsdr.stream.context import Context
from polarsdr.stream.rows import ROW

PINNED = Path(__file__).with_name("public_surface.txt")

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


def python_names():
    modules = {"polarsdr": polarsdr.__all__, "polarsdr.nr": polarsdr.nr.__all__} | EXTENSION_POINTS
    for module, names in modules.items():
        for name in names:
            value, path = getattr(import_module(module), name), f"{module}.{name}"
            if not isinstance(value, type):
                yield f"{path}{parameters(value)}"
                continue
            yield path + (str(parameters(value)) if inspect.isfunction(value.__init__) else "")
            fields = (
                [field.name for field in dataclasses.fields(value)]
                if dataclasses.is_dataclass(value)
                else []
            )
            for member in sorted({*dir(value)} - {*dir(Exception), *dir(tuple)} | {*fields}):
                attribute = getattr(value, member, None)
                if not member.startswith("_"):
                    call = parameters(attribute) if inspect.isroutine(attribute) else ""
                    yield f"{path}.{member}{call}"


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
    print("\n".join(surface()))
