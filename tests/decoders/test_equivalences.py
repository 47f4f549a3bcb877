"""What must hold between the variants, for any code. Rounding breaks ties in integers."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polarsdr import Decoder
from polarsdr.code.awgn import noisy_frames
from tests.decoders.cases import SMALL, VARIANTS, assert_same, codes, decoder

on_both_engines = pytest.mark.parametrize("engine", ["lanes", "reference"])
seeds = st.integers(0, 2**32)
arithmetics = st.sampled_from(["minsum", "exact"])


@given(code=codes(), size=st.integers(1, 20), early_exit=st.booleans(), seed=seeds)
def test_scl_sscl_and_fast_sscl_agree_in_min_sum(code, size, early_exit, seed):
    _, llrs = noisy_frames(code, 1.0, 6, seed)
    plain, *others = (
        Decoder(code, name, list_size=size, early_exit=early_exit, engine="reference").decode(llrs)
        for name in ("scl", "sscl", "fast-sscl")
    )
    for result in others:
        assert_same(result, plain, counters=False)


def textbook_sc(llrs, frozen, exact):
    """The codewords that successive cancellation finds."""
    if len(frozen) == 1:
        return (llrs < 0) & ~frozen
    (a, b), (first, second) = np.hsplit(llrs, 2), np.split(frozen, 2)
    f = np.sign(a * b) * np.minimum(abs(a), abs(b))
    if exact:
        f = 2 * np.arctanh(np.clip(np.tanh(a / 2) * np.tanh(b / 2), -1 + 1e-16, 1 - 1e-16))
    left = textbook_sc(f, first, exact)
    right = textbook_sc(np.where(left, b - a, b + a), second, exact)
    return np.hstack([left ^ right, right])


@given(code=codes(32), nodes=st.sampled_from(["fast", "bit"]), exact=st.booleans(), seed=seeds)
def test_sc_is_the_textbook_decoder(code, nodes, exact, seed):
    _, llrs = noisy_frames(code, 2.0, 8, seed)
    arithmetic = "exact" if exact else "minsum"
    result = Decoder(code, "sc", nodes=nodes, arithmetic=arithmetic, engine="reference").decode(
        llrs
    )
    frozen = ~np.isin(np.arange(code.n), code.info_positions)
    expected = textbook_sc(llrs.astype(float), frozen, exact)
    np.testing.assert_array_equal((code.encode(result.bits) == expected).all(axis=1), result.crc_ok)


@on_both_engines
@pytest.mark.parametrize("name", VARIANTS)
def test_a_list_of_one_is_sc(engine, name):
    sent, llrs = noisy_frames(SMALL, 2.0, 40)
    result = decoder(SMALL, name, list_size=1, arithmetic="minsum", engine=engine).decode(
        llrs, sent=sent
    )
    nodes = "bit" if name in ("scl", "genie-scl") else "fast"
    assert_same(result, Decoder(SMALL, "sc", nodes=nodes, engine=engine).decode(llrs))
    assert 0 < result.crc_ok.sum() < len(llrs)


@given(
    code=codes(32, most_bits=8),
    name=st.sampled_from(["scl", "sscl", "fast-sscl"]),
    arithmetic=arithmetics,
    seed=seeds,
)
def test_a_full_list_is_maximum_likelihood(code, name, arithmetic, seed):
    _, llrs = noisy_frames(code, -2.0, 4, seed)
    payloads = np.array(list(itertools.product([0, 1], repeat=code.k)), np.uint8)
    likeliest = (llrs.astype(float) @ (1 - 2.0 * code.encode(payloads)).T).argmax(axis=1)
    size = 1 << len(code.info_positions)
    result = Decoder(code, name, list_size=size, arithmetic=arithmetic, engine="reference").decode(
        llrs
    )
    np.testing.assert_array_equal(result.bits, payloads[likeliest])
    assert result.crc_ok.all()


# At 100 dB, the split-reduced gate's thresholds are above any LLR here.
LOOSEST = [
    ("sr-scl", {"ebn0": 100, "omega": None}),
    ("sr-scl", {"ebn0": 100, "omega": 1000}),
    ("esr-scl", {"ebn0": 100, "omega": None, "tail": 0}),
    ("ca-sr-scl", {"ebn0": 100, "split_gap": 1000}),
    ("pss-ss", {"depth": 1000}),
    ("pss-ds", {"depth": 1000, "theta": math.inf}),
    ("prune-sum", {"margin": math.inf, "ebn0": 10, "calibration_frames": 20}),
    ("prune-dynamic", {"ptol": 0}),
    ("prune-delta", {"delta": math.inf}),
]


@pytest.mark.parametrize(("name", "loosest"), LOOSEST)
@settings(max_examples=8)
@given(
    code=codes(64), size=st.integers(2, 9), fast=st.booleans(), arithmetic=arithmetics, seed=seeds
)
def test_a_rule_at_its_loosest_is_the_plain_list(name, loosest, code, size, fast, arithmetic, seed):
    _, llrs = noisy_frames(code, 1.0, 6, seed)
    common = {"list_size": size, "arithmetic": arithmetic, "engine": "reference"}
    result = Decoder(code, name, nodes="fast" if fast else "bit", **common, **loosest).decode(llrs)
    assert_same(result, Decoder(code, "fast-sscl" if fast else "scl", **common).decode(llrs))


@on_both_engines
def test_fast_search_set_selection_is_fast_sscl_for_a_list_of_two(engine):
    _, llrs = noisy_frames(SMALL, 1.0, 40)
    results = [Decoder(SMALL, name, list_size=2, engine=engine) for name in ("pss-ss", "fast-sscl")]
    assert_same(results[0].decode(llrs), results[1].decode(llrs))
