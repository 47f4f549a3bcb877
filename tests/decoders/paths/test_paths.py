"""The path engine against the reference engine, and against itself."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polarsdr import Decoder, PolarCode
from polarsdr.base.cpu import supported
from polarsdr.code.awgn import noisy_frames
from polarsdr.nr import DCI, UCI
from tests.decoders.cases import (
    FLOAT_ENGINES,
    SMALL,
    VARIANTS,
    assert_same,
    codes,
    decoder,
    differing_frames,
)
from tests.decoders.lanes.lane_cases import awkward_llrs

# Tight enough that every rule acts on short codes.
TIGHT = {
    "fast-sscl": {"max_flips": 3},
    "sr-scl": {"omega": 6},
    "esr-scl": {"omega": 6},
    "ca-sr-scl": {"split_gap": 1},
    "pss-ds": {"theta": 9},
    "genie-scl": {"corrections": 2},
    "prune-sum": {"ebn0": 6, "calibration_frames": 50},
    "prune-dynamic": {"ptol": 0.02},
    "prune-delta": {"delta": 5},
}
ONLY_NODES = {"scl": "bit", "genie-scl": "bit", "sscl": "fast", "fast-sscl": "fast"}


@pytest.mark.parametrize("name", VARIANTS)
@settings(max_examples=12)
@given(
    code=codes(256),
    size=st.sampled_from([2, 3, 8, 13, 40]),
    nodes=st.sampled_from(["fast", "bit"]),
    exact=st.booleans(),
    early_exit=st.booleans(),
    seed=st.integers(0, 2**32),
)
def test_bits_and_counters_are_the_references(name, code, size, nodes, exact, early_exit, seed):
    # Exact arithmetic gives a bad channel LLRs so small that only rounding orders its paths.
    designed = PolarCode(code.n, code.k, code.crc, systematic=code.systematic)
    code = designed if exact or name == "prune-sum" else code
    sent, llrs = noisy_frames(code, 2.0, 8, seed)
    keywords = {"list_size": size, "nodes": ONLY_NODES.get(name, nodes), "early_exit": early_exit}
    keywords |= {"arithmetic": "exact" if exact else "minsum", **TIGHT.get(name, {})}
    results = [
        Decoder(code, name, engine=engine, **keywords).decode(llrs, sent=sent)
        for engine in FLOAT_ENGINES
    ]
    assert differing_frames(*results) <= 1  # single and double precision may order a near tie


@pytest.mark.parametrize(
    ("code", "name", "keywords", "frames"),
    [
        (PolarCode(), "fast-sscl", {"list_size": 128}, 2),
        (PolarCode(256, 200), "fast-sscl", {"list_size": 1024}, 1),
        (PolarCode(2048, 1900, systematic=True), "sscl", {}, 3),
        (PolarCode(4096, 64), "prune-delta", {}, 3),
        (SMALL, "prune-dynamic", {"bound": True, "ptol": 0.05, "nodes": "bit"}, 60),
        (UCI(16, 100), "fast-sscl", {}, 60),
        (UCI(19, 400), "scl", {"arithmetic": "exact"}, 20),
        (UCI(501, 1501), "pss-ds", {}, 5),
        (DCI(40, 108, rnti=0x1234), "adaptive", {}, 30),
    ],
    ids=str,
)
def test_long_lists_long_nodes_and_5g_codes(code, name, keywords, frames):
    _, llrs = noisy_frames(code, 1.0, frames)
    results = [Decoder(code, name, engine=e, **keywords).decode(llrs) for e in FLOAT_ENGINES]
    assert differing_frames(*results) <= frames // 20


@pytest.mark.parametrize("arithmetic", ["minsum", "exact"])
@pytest.mark.parametrize("name", VARIANTS)
def test_results_depend_on_neither_instruction_set_nor_batch(name, arithmetic, monkeypatch):
    code = PolarCode(256, 150, "crc8")
    llrs = awkward_llrs(code, 1)
    sent = np.zeros((len(llrs), code.k), np.uint8)
    expected = None
    for isa in reversed(supported()):
        monkeypatch.setenv("POLARSDR_ISA", isa)
        paths = decoder(code, name, list_size=7, arithmetic=arithmetic, engine="paths")
        expected = expected or paths.decode(llrs, sent=sent)
        assert_same(paths.decode(llrs, sent=sent), expected)
    for row, frame in enumerate(llrs):
        alone = paths.decode(frame, sent=sent[row])
        np.testing.assert_array_equal(alone.bits, expected.bits[row])
        assert alone.stats == {key: values[row] for key, values in expected.stats.items()}


@pytest.mark.parametrize("scale", [1e-3, 0.1, 1, 4])
def test_exact_arithmetic_is_accurate_for_small_and_large_llrs(scale):
    """The unfrozen bit is the sign of f(a, c) − f(b, ∞), with b a hair from the true f(a, c)."""
    a, c = np.random.default_rng(0).uniform(0.1, 5, (2, 500)).astype(np.float32) * scale
    true = 2 * np.arctanh(np.tanh(a.astype(float) / 2) * np.tanh(c.astype(float) / 2))
    margin = np.resize([1 - 1e-5, 1 + 1e-5], 500)
    llrs = np.stack([a, -true * margin, c, np.full(500, np.inf)], axis=1)
    code = PolarCode(4, 1, None, info_positions=[1])
    result = Decoder(code, "sc", arithmetic="exact", engine="paths").decode(llrs)
    np.testing.assert_array_equal(result.bits[:, 0], margin > 1)
