"""Every instruction set gives the portable build's results, bit for bit."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polarsdr.decoders.lanes.program_layout import WIDTHS
from polarsdr.nr import UCI
from tests.decoders.cases import VARIANTS, assert_same, tight_decoder
from tests.decoders.lanes.builds import EMULATED, HEADERS, SIMDE, running_on
from tests.decoders.lanes.lane_cases import as_bytes, awkward_llrs, codes, zeros_sent
from tests.support import need_system_package


def test_every_x86_intrinsic_is_emulated():
    """A CPU that has them all would not notice a missing one."""
    need_system_package(SIMDE.exists(), "libsimde-dev")

    def named_in(*folders):
        text = "".join(path.read_text() for folder in folders for path in folder.rglob("*.h"))
        return set(re.findall(r"\b_mm\d*_\w+\b(?!##)", text))

    used = named_in(HEADERS)
    assert used
    assert sorted(used - named_in(SIMDE / "x86", EMULATED)) == []


def assert_as_portable(code, name, seed, **keywords):
    llrs = awkward_llrs(code, seed)
    batches = llrs, as_bytes(llrs), llrs[10:11]

    def results_on(isa):
        with running_on(isa):
            decoder = tight_decoder(code, name, engine="lanes", **keywords)
            return [decoder.decode(frames, sent=zeros_sent(code, frames)) for frames in batches]

    portable = results_on("portable")
    for isa in ("avx512", "avx2", "neon"):
        for ours, expected in zip(results_on(isa), portable, strict=True):
            assert_same(ours, expected)


@pytest.mark.parametrize("list_size", [*WIDTHS, 64, 150])
@settings(max_examples=8)
@given(code=codes(longest=1024), seed=st.integers(0, 2**32))
def test_full_lists_are_those_of_the_portable_build(list_size, code, seed):
    assert_as_portable(code, "fast-sscl", seed, list_size=list_size)


@pytest.mark.parametrize("name", VARIANTS)
@settings(max_examples=6)
@given(
    code=codes(),
    size=st.sampled_from([2, 3, 8, 13, 32, 40, 70]),
    exact=st.booleans(),
    seed=st.integers(0, 2**32),
)
def test_variants_are_those_of_the_portable_build(name, code, size, exact, seed):
    arithmetic = "exact" if exact and name != "genie-scl" else "minsum"
    assert_as_portable(code, name, seed, list_size=size, arithmetic=arithmetic, llr_step=1)


@pytest.mark.parametrize(
    ("name", "size"), [("sc", 1), ("fast-sscl", 8), ("prune-delta", 8), ("prune-delta", 100)]
)
def test_dynamic_frozen_bits_are_those_of_the_portable_build(name, size):
    assert_as_portable(UCI(19, 300), name, 0, list_size=size, llr_step=1)
