"""A researcher's file of variants."""

import pytest

from polarsdr.decoders import registry

# It only combines built-in rules, so that no test waits for numba.
SOURCE = """\
from dataclasses import replace
from polarsdr.decoders import rules
from polarsdr.decoders.plan import Rule
from polarsdr.decoders.registry import variant

print("the file was run")

@variant("near")
def near(plan, delta=3):
    "Keeps paths within ±delta."
    gate = Rule(rules.gate_near_best, delta)
    return replace(plan, gate=gate, filter=Rule(rules.filter_near_best, delta))
"""


def write_variant(folder, old="", new="", encoding="utf-8", newline="\n"):
    path = folder / "my rules.py"
    path.write_text(SOURCE.replace(old, new), encoding, newline=newline)
    return path


@pytest.fixture
def own_registry(monkeypatch):
    monkeypatch.setattr(registry, "VARIANTS", dict(registry.VARIANTS))
