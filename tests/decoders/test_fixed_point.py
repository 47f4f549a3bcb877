"""The bit-true decoders, against a plain model of their page in the manual."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polarsdr import Decoder, PolarCode
from polarsdr.analysis.vectors import make_vectors
from polarsdr.base import cpu
from polarsdr.code.awgn import noisy_frames
from polarsdr.code.embedding import embedding_of, mother_of
from polarsdr.decoders.passes import Passes
from polarsdr.decoders.registry import variant_names
from polarsdr.nr import DCI, UCI
from tests.decoders import fixed_point_model as plain
from tests.decoders.cases import SMALL, assert_same, codes

WIDTHS = {"llr_bits": 6, "metric_bits": 8}
PAC = PolarCode(32, 12, "crc6", construction="rm", convolution=(1, 0, 1, 1))
depths, runs, thresholds = st.integers(1, 3), st.integers(1, 8), st.sampled_from([0, 2, 3.3, 9])
OWN_KEYWORDS = {
    "sc": {},
    "sc-flip": {"attempts": st.sampled_from([0, 3, 20])},
    "scl": {},
    "sscl": {},
    "fast-sscl": {"max_flips": st.sampled_from([1, 2, 100])},
    "pss-ss": {"depth": depths},
    "pss-ds": {"depth": depths, "theta": thresholds},
    "genie-scl": {"corrections": st.integers(0, 4)},
    "sr-scl": {"omega": runs},
    "esr-scl": {"omega": runs, "tail": st.integers(0, 2)},
    "ca-sr-scl": {"split_gap": st.integers(0, 3)},
    "prune-sum": {"calibration_frames": st.just(100), "margin": st.sampled_from([0, 0.7])},
    "prune-dynamic": {"ptol": st.sampled_from([1e-3, 0.07, 0.31])},
    "prune-delta": {"delta": thresholds},
}
ONLY_NODES = {"scl": "bit", "genie-scl": "bit", "sscl": "fast", "fast-sscl": "fast"}


def test_the_model_covers_every_variant():
    assert {*OWN_KEYWORDS, "adaptive"} == {*variant_names()}


def assert_as_the_model(code, name, own, size, nodes, early_exit, widths, ebn0, seed, frames=4):
    sent, llrs = noisy_frames(code, ebn0, frames, seed)
    common = {"list_size": size, "nodes": nodes, "early_exit": early_exit}
    keywords = {"arithmetic": "minsum", "ebn0": 4, **common, **own, **widths}
    vectors = make_vectors(Passes(code, name, keywords), llrs, sent, name != "sc-flip")
    found = {key: words.values.tolist() for key, words in vectors.arrays.items()}
    step, llr_bits = 2.0 ** -widths["fraction_bits"], widths["llr_bits"]
    words = [
        [plain.quantise(x, step, widths["channel_bits"]) for x in row] for row in llrs.tolist()
    ]
    assert found["llrs"] == words
    # Integers of which none is negative would be refused as hard bits.
    given = np.array(words) if np.min(words) < 0 else step * np.array(words, np.float32)
    result = Decoder(code, name, **keywords).decode(given, sent=sent)
    assert result.bits.tolist() == found["bits"] and result.crc_ok.tolist() == found["crc_ok"]

    embedding, decisions = embedding_of(code), 0
    blocks = embedding.to_mother(np.array(words, np.float32)).tolist()
    common["list_size"] = 1 if name == "sc" else size
    model = plain.Model(mother_of(code), name, llr_bits, widths["metric_bits"], step, **common)
    for frame, x in enumerate(embedding.mother_codewords(sent).tolist()):
        root = [int(plain.saturate(llr, min(llr_bits, 25))) for llr in blocks[frame]]
        assert found["mother_llrs"][frame] == root
        table = found["true_thresholds"][frame] if "true_thresholds" in found else None
        model = replace(model, own=own, thresholds=table)
        bits, crc_ok = model.decode(root, plain.transform(x))
        assert embedding.from_mother(np.array([bits], np.uint8))[0].tolist() == found["bits"][frame]
        assert crc_ok == found["crc_ok"][frame]
        if name == "sc-flip":
            continue
        assert found["decision_counts"][frame] == len(model.decisions)
        for decision in model.decisions:
            for key, value in decision.items():
                assert found[f"decision_{key}"][decisions] == padded(value, model.list_size), key
            decisions += 1
        assert found["last_metrics"][frame] == padded(model.last_metrics, model.list_size)


def padded(value, size):
    return value + [0] * (size - len(value)) if isinstance(value, list) else value


@st.composite
def widths(draw):
    llr_bits = draw(st.sampled_from([4, 6, 3, 5, 2, 8, 16, 24]))
    return {
        "llr_bits": llr_bits,
        "metric_bits": draw(st.sampled_from([4, 8, 3, 6, 1, 32])),
        "channel_bits": max(min(llr_bits - draw(st.integers(0, 2)), 16), 2),
        "fraction_bits": draw(st.sampled_from([0, 1, 2, -1, 9])),
    }


@pytest.mark.parametrize("name", OWN_KEYWORDS)
@settings(max_examples=20)
@given(data=st.data(), widths=widths(), early_exit=st.booleans(), seed=st.integers(0, 2**32))
def test_every_decision_is_the_models(name, data, widths, early_exit, seed):
    designed = st.sampled_from([PolarCode(64, 30, "crc6"), PAC, PolarCode(24, 8, "crc6")])
    code = data.draw(designed if name in ("sc-flip", "prune-sum") else designed | codes(64))
    own = data.draw(st.fixed_dictionaries(OWN_KEYWORDS[name]))
    size = data.draw(st.sampled_from([4, 2, 8, 3, 11, 1]))
    nodes = ONLY_NODES.get(name) or data.draw(st.sampled_from(["fast", "bit"]))
    ebn0 = data.draw(st.sampled_from([1, -2, 4]))
    assert_as_the_model(code, name, own, size, nodes, early_exit, widths, ebn0, seed)


@pytest.mark.parametrize(
    "code",
    [PolarCode(512, 400, "crc8"), PolarCode(256, 12, "crc6"), DCI(20, 600, rnti=7), UCI(16, 100)],
    ids=repr,
)
@pytest.mark.parametrize(("name", "own"), [("fast-sscl", {}), ("sc-flip", {"attempts": 4})])
@pytest.mark.parametrize("llr_bits", [5, 24])
def test_long_nodes_and_rate_matching_are_the_models(code, name, own, llr_bits):
    widths = {"llr_bits": llr_bits, "metric_bits": 6, "channel_bits": 5, "fraction_bits": 1}
    assert_as_the_model(code, name, own, 4, "fast", True, widths, 2.5, seed=0, frames=3)


@pytest.mark.parametrize(("size", "metric_bits"), [(20, 3), (70, 6)])
def test_long_lists_break_ties_as_the_model(size, metric_bits):
    widths = {"llr_bits": 4, "metric_bits": metric_bits, "channel_bits": 4, "fraction_bits": 0}
    assert_as_the_model(SMALL, "fast-sscl", {}, size, "fast", True, widths, 1, seed=0, frames=2)


def test_adaptive_runs_its_inner_variant_until_the_crc_passes():
    llrs = noisy_frames(SMALL, 1.5, 200)[1]
    result = Decoder(SMALL, "adaptive", schedule=[1, 2, 8], **WIDTHS).decode(llrs)
    waiting = np.ones(len(llrs), bool)
    for size in (1, 2, 8):
        alone = Decoder(SMALL, "fast-sscl", list_size=size, **WIDTHS).decode(llrs)
        ends = waiting & (alone.crc_ok | (size == 8))
        assert ends.any() and (result.list_size[ends] == size).all()
        assert (result.bits[ends] == alone.bits[ends]).all()
        waiting &= ~ends


def textbook_sc(llrs, frozen):
    """The bits of u and of x, in integers that never saturate."""
    if len(frozen) == 1:
        return ((llrs < 0) & ~frozen,) * 2
    (a, b), (first, second) = np.hsplit(llrs, 2), np.split(frozen, 2)
    u, v = textbook_sc(np.sign(a) * np.sign(b) * np.minimum(abs(a), abs(b)), first)
    more, w = textbook_sc(np.where(v, b - a, b + a), second)
    return np.hstack([u, more]), np.hstack([v ^ w, w])


@pytest.mark.parametrize("name", ["sc", "scl", "sscl", "fast-sscl", "adaptive"])
@pytest.mark.parametrize("llr_bits", [16, 32])
def test_one_path_with_wide_words_is_textbook_integer_sc(name, llr_bits):
    code = PolarCode(256, 150, None)
    words = noisy_frames(code, 1.5, 500)[1].round().astype(np.int8)  # coarse, so ties are common
    frozen = ~np.isin(np.arange(code.n), code.info_positions)
    decoder = Decoder(code, name, list_size=1, llr_bits=llr_bits, metric_bits=32)
    assert (
        decoder.decode(words).bits == textbook_sc(words.astype(int), frozen)[0][:, ~frozen]
    ).all()


@pytest.mark.parametrize("name", ["fast-sscl", "prune-delta"])
def test_wide_words_decide_as_floating_point_does(name):
    code = PolarCode(128, 64, None)
    llrs = (noisy_frames(code, 1.0, 300)[1] * 512).round() / 512
    llrs[llrs == 0] = 1 / 512
    fixed = Decoder(code, name, llr_bits=24, metric_bits=32, fraction_bits=9).decode(llrs)
    assert_same(fixed, Decoder(code, name, engine="reference").decode(llrs))


def test_the_quantiser_rounds_halves_to_even_and_saturates():
    llrs = np.array([[0.25, 0.75, -0.25, -1.25, math.nan, math.inf, -1e300, 0.25 + 1e-12]])
    passes = Passes(PolarCode(8, 4, None), "sc", {**WIDTHS, "fraction_bits": 1, "channel_bits": 4})
    assert passes.plan.fixed_point.words(llrs).tolist() == [[0, 2, 0, -2, 0, 7, -7, 1]]
    assert passes.plan.fixed_point.words(np.array([-128, 3], np.int8)).tolist() == [-7, 3]


@pytest.mark.parametrize(("step", "delta", "units"), [(0.25, 5, 20), (0.1, 2, 20), (0.3, 5, 16)])
def test_a_threshold_counts_whole_units_of_any_step(step, delta, units):
    words = (noisy_frames(SMALL, 1.0, 100)[1] * 4).round()
    expected = Decoder(SMALL, "prune-delta", delta=units, llr_step=1, **WIDTHS).decode(words)
    decoder = Decoder(SMALL, "prune-delta", delta=delta, llr_step=step, fixed_point=WIDTHS)
    assert_same(decoder.decode(words), expected)
    assert_same(decoder.decode(words.astype(np.int16)), expected)


@pytest.mark.parametrize("name", ["fast-sscl", "sc-flip"])
def test_silence_is_never_good(name):
    assert not Decoder(SMALL, name, **WIDTHS).decode(np.full(SMALL.n, 0.3)).crc_ok


@pytest.mark.parametrize(
    ("name", "keywords", "cause"),
    [
        ("scl", {"llr_bits": 6}, "both llr_bits and metric_bits"),
        ("scl", {"fixed_point": 6}, "must be like"),
        ("scl", {"fixed_point": {"llr_bit": 6}}, "did you mean 'llr_bits'"),
        ("scl", {"fixed_point": WIDTHS, "llr_bits": 5}, "both in fixed_point and beside"),
        ("scl", {**WIDTHS, "llr_bits": 1}, "from 2 to 32"),
        ("scl", {**WIDTHS, "metric_bits": 7.5}, "whole number"),
        ("scl", {**WIDTHS, "channel_bits": 7}, "from 2 to 6"),
        ("scl", {**WIDTHS, "fraction_bits": 1, "llr_step": 0.5}, "only one"),
        ("scl", {**WIDTHS, "engine": "lanes"}, "bit-true"),
        ("prune-dynamic", WIDTHS, "minsum"),
        ("prune-delta", WIDTHS, "llr_step"),
        ("sc-flip", {**WIDTHS, "llr_bits": 25}, "at most 24"),
    ],
)
def test_wrong_settings_name_their_cause(name, keywords, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        Decoder(SMALL, name, **keywords).decode(np.full(SMALL.n, 3))


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("fast-sscl", WIDTHS),
        ("fast-sscl", {"llr_bits": 24, "metric_bits": 30, "fraction_bits": 8}),
        ("sc-flip", WIDTHS),
        ("fast-sscl", {"engine": "reference", "arithmetic": "exact"}),
    ],
)
def test_every_instruction_set_gives_the_same(monkeypatch, name, keywords):
    first, *others = [isa for isa in cpu.supported() if isa in cpu.BUILT]
    if not others:
        pytest.skip("only one instruction set is built: POLARSDR_BUILD=all builds the others")
    llrs = noisy_frames(PolarCode(), 1.5, 50)[1]
    results = []
    for isa in (first, *others):
        monkeypatch.setenv("POLARSDR_ISA", isa)
        results.append(Decoder(PolarCode(), name, **keywords).decode(llrs))
        assert_same(results[-1], results[0])
