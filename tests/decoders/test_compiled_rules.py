"""A user's rule, between numba and the reference engine's walk."""

import subprocess
import sys
from dataclasses import replace
from typing import NamedTuple

import pytest

from polarsdr import Decoder
from polarsdr.code.awgn import noisy_frames
from polarsdr.decoders import registry
from polarsdr.decoders.plan import Rule
from tests.decoders.cases import SMALL

LLRS = noisy_frames(SMALL, 1.0, 20)[1]


class Limits(NamedTuple):
    first: int
    bit: int


def keep_the_first(candidates, step, limits):
    step.memory[0] = step.table[limits.bit]
    for candidate in candidates[limits.first :]:
        candidate.alive = False


@pytest.fixture
def first_paths(monkeypatch):
    monkeypatch.setattr(registry, "VARIANTS", dict(registry.VARIANTS))

    @registry.variant("first-paths")
    def variant(plan, first=1, bit=0):
        return replace(plan, trim=Rule(keep_the_first, Limits(first, bit)))

    return lambda **keywords: Decoder(SMALL, "first-paths", **keywords)


@pytest.mark.parametrize("first", [2, 5])
def test_a_rule_gets_a_tuple_of_values_with_their_types(first_paths, first):
    assert first_paths(first=first).decode(LLRS).stats["peak_paths"].max() == first


def test_a_rules_exception_reaches_the_caller(first_paths):
    with pytest.raises(IndexError, match="out of bounds"):
        first_paths(bit=SMALL.n).decode(LLRS)


def test_a_plan_without_rules_needs_no_numba():
    program = (
        "import sys, polarsdr; code = polarsdr.PolarCode(16, 8, None);"
        "polarsdr.Decoder(code, 'scl', engine='reference').decode([1.0] * 16);"
        "assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
