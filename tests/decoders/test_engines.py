"""The integer engine against the floating-point one, and against itself."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polarsdr import Decoder, PolarCode
from polarsdr.code.awgn import noisy_frames
from polarsdr.nr import DCI, UCI
from tests.decoders.cases import VARIANTS, assert_same, codes, tight_decoder
from tests.decoders.lanes.lane_cases import awkward_llrs, zeros_sent

ENGINES = ("lanes", "reference")


def assert_alike(code, name, ebn0, frames, **keywords):
    """Rounding changes a frame's work a little, and the means less."""
    sent, llrs = noisy_frames(code, ebn0, frames)
    ours, floats = (
        tight_decoder(code, name, engine=engine, **keywords).decode(llrs, sent=sent)
        for engine in ENGINES
    )
    right = [(result.bits == sent).all(axis=1).sum() for result in (ours, floats)]
    assert abs(right[0] - right[1]) <= 1 + 0.3 * frames**0.5
    for counter, values in floats.stats.items():
        assert ours.stats[counter].mean() == pytest.approx(values.mean(), 0.1, 0.3), counter


@pytest.mark.parametrize("name", VARIANTS)
@pytest.mark.parametrize(
    ("size", "nodes", "arithmetic", "early_exit"),
    [
        (2, "fast", "minsum", True),
        (8, "fast", "minsum", True),
        (8, "bit", "exact", True),
        (13, "fast", "exact", False),
        (40, "fast", "minsum", False),
    ],
)
def test_errors_and_counters_are_the_references(name, size, nodes, arithmetic, early_exit):
    arithmetic = "minsum" if name == "genie-scl" else arithmetic
    keywords = {"list_size": size, "nodes": nodes, "arithmetic": arithmetic}
    assert_alike(PolarCode(256, 120, "crc8"), name, 2.0, 300, early_exit=early_exit, **keywords)


@pytest.mark.parametrize(
    ("code", "name", "keywords", "frames"),
    [
        (PolarCode(), "fast-sscl", {"list_size": 128}, 10),
        (PolarCode(2048, 1900, systematic=True), "sscl", {}, 10),
        (PolarCode(4096, 64), "prune-delta", {}, 100),
        (UCI(16, 100), "fast-sscl", {}, 200),
        (UCI(19, 400), "scl", {"arithmetic": "exact"}, 200),
        (UCI(19, 216), "ca-sr-scl", {}, 300),
        (UCI(501, 1501), "pss-ds", {}, 200),
        (DCI(40, 108, rnti=0x1234), "adaptive", {}, 200),
    ],
    ids=str,
)
def test_long_lists_long_nodes_and_5g_codes(code, name, keywords, frames):
    assert_alike(code, name, 4.0 if code.k > 0.9 * code.n else 1.0, frames, **keywords)


@pytest.mark.parametrize("name", VARIANTS)
@settings(max_examples=8)
@given(
    code=codes(512).filter(lambda code: 128 * len(code.info_positions) >= code.n),
    size=st.sampled_from([2, 3, 8, 13, 32, 40]),
    exact=st.booleans(),
    seed=st.integers(0, 2**32),
)
def test_results_do_not_depend_on_the_batch(name, code, size, exact, seed):
    """The engine also picks its method by how full the last batch's lists were."""
    arithmetic = "exact" if exact and name != "genie-scl" else "minsum"
    decoder = tight_decoder(code, name, list_size=size, arithmetic=arithmetic, engine="lanes")
    llrs = awkward_llrs(code, seed)
    sent = zeros_sent(code, llrs)
    expected = decoder.decode(llrs, sent=sent)
    for earlier in (llrs[:10], llrs[30:40]):
        decoder.decode(earlier, sent=sent[:10])
        assert_same(decoder.decode(llrs, sent=sent), expected)
    for row, frame in enumerate(llrs):
        alone = decoder.decode(frame, sent=sent[row])
        np.testing.assert_array_equal(alone.bits, expected.bits[row])
        assert alone.stats == {key: values[row] for key, values in expected.stats.items()}


def test_metrics_that_grow_for_long_without_a_split_do_not_depend_on_the_batch():
    """Loud noise splits only at first. Its neighbours split later, each at one payload bit."""
    rng = np.random.default_rng(0)
    code = PolarCode(2048, 512, None, info_positions=rng.permutation(2048)[:512])
    llrs = np.where(code.encode(np.eye(512, dtype=np.uint8)[::16]), -np.inf, np.inf)
    llrs[::2] = rng.choice([-np.inf, np.inf], (16, code.n))
    decoder, sent = Decoder(code, "genie-scl", list_size=2, corrections=2), zeros_sent(code, llrs)
    alone = [decoder.decode(frame, sent=sent[0]).bits for frame in llrs]
    np.testing.assert_array_equal(decoder.decode(llrs, sent=sent).bits, alone)


@pytest.mark.parametrize("scale", [1e-5, 1e-3, 0.1, 1, 3])
def test_exact_arithmetic_is_accurate_for_small_and_large_llrs(scale):
    """The unfrozen bit is the sign of f(a, c) − f(b, ∞), with b a hair from the true f(a, c)."""
    a, c = np.random.default_rng(0).uniform(0.1, 5, (2, 500)).astype(np.float32) * scale
    true = 2 * np.arctanh(np.tanh(a.astype(float) / 2) * np.tanh(c.astype(float) / 2))
    margin = np.resize([1 - 1e-6, 1 + 1e-6], 500)
    llrs = np.stack([a, -true * margin, c, np.full(500, np.inf)], axis=1)
    code = PolarCode(4, 1, None, info_positions=[1])
    result = Decoder(code, "sc", arithmetic="exact", engine="reference").decode(llrs)
    np.testing.assert_array_equal(result.bits[:, 0], margin > 1)
