"""`list_size="auto"`, and `llr_step`."""

import numpy as np
import pytest

from polarsdr import Decoder, PolarCode
from polarsdr.code.awgn import noisy_frames
from polarsdr.code.embedding import embedding_of, mother_of
from polarsdr.decoders.ladder import ladder_sizes, threshold_magnitude
from polarsdr.nr import DCI
from tests.decoders.cases import SMALL, assert_same

CODE = PolarCode(256, 128, "crc24c")
SENT, LLRS = noisy_frames(CODE, 2.0, 120)


@pytest.mark.parametrize(
    ("crc", "sizes"),
    [(None, ()), ("crc16", ()), ("crc24c", (32, 128, 1024)), ("crc32", (32, 128, 1024))],
)
def test_the_crc_sets_the_longest_list(crc, sizes):
    assert ladder_sizes(mother_of(PolarCode(256, 128, crc)), 8) == sizes


def test_long_lists_take_only_the_frames_that_fail_and_save_most():
    auto, short = Decoder(CODE, list_size="auto"), Decoder(CODE).decode(LLRS)
    result = auto.decode(LLRS, candidates=True)
    assert auto.schedule == (1, 2, 4, 8, *auto.ladder) and auto.list_size == auto.ladder[-1]
    np.testing.assert_array_equal(result.list_size > 8, ~short.crc_ok)
    np.testing.assert_array_equal(result.crc_ok, (result.bits == SENT).all(axis=1))
    np.testing.assert_array_equal(result.candidates.crc_ok.any(axis=1), result.crc_ok)
    assert 0 < 2 * (~result.crc_ok).sum() < (~short.crc_ok).sum()
    assert result.stats["pruned"][result.list_size > 32].any()


def test_long_lists_decode_alike_at_any_scale_and_in_any_batch():
    decode = Decoder(CODE, list_size="auto").decode
    expected = decode(LLRS)
    for exponent in (-60, 9):
        assert_same(decode(np.ldexp(LLRS, exponent)), expected)
    for row in np.flatnonzero(expected.list_size > 8)[:6]:
        alone = decode(LLRS[row])
        np.testing.assert_array_equal(alone.bits, expected.bits[row])
        assert alone.stats == {name: each[row] for name, each in expected.stats.items()}


@pytest.mark.parametrize(
    ("code", "ebn0_db"), [(PolarCode(1024, 512, "crc24c"), 1.5), (CODE, 2.25), (DCI(40, 864), 2.5)]
)
def test_the_assumed_channel_is_near_the_one_where_lists_of_8_fail(code, ebn0_db):
    llrs = embedding_of(code).to_mother(noisy_frames(code, ebn0_db, 50)[1])
    assert threshold_magnitude(mother_of(code)) == pytest.approx(np.abs(llrs).mean(), rel=0.15)


def test_a_trace_follows_the_long_lists():
    auto = Decoder(CODE, list_size="auto")
    hard = LLRS[auto.decode(LLRS).list_size == 128][:2]
    assert auto.trace(hard).live_paths.max() == 128


def test_auto_adds_nothing_to_one_path_or_to_a_given_schedule():
    assert Decoder(CODE, "sc", list_size="auto").schedule == (1,)
    assert Decoder(CODE, list_size="auto", schedule=[2, 4]).schedule == (2, 4)


@pytest.mark.parametrize("dtype", [np.int8, np.int16, np.float32])
@pytest.mark.parametrize("code", [SMALL, DCI(40, 216)], ids=repr)
def test_llr_step_makes_true_llrs_of_the_input(code, dtype):
    units = np.rint(4 * noisy_frames(code, 3.0, 30)[1]).clip(-127, 127)
    stepped, plain = Decoder(code, "prune-delta", llr_step=0.25), Decoder(code, "prune-delta")
    for rows in (slice(None), 0):
        result, expected = stepped.decode(units[rows].astype(dtype)), plain.decode(units[rows] / 4)
        assert_same(result, expected)
    soft = Decoder(code, llr_step=0.25).decode(units.astype(dtype), soft=True)
    np.testing.assert_array_equal(soft.soft_bits, plain.decode(units / 4, soft=True).soft_bits)


@pytest.mark.parametrize("frames", [0, slice(None)])
@pytest.mark.parametrize(
    ("variant", "keywords", "options"),
    [
        ("prune-delta", {}, {}),
        ("adaptive", {"inner": "sr-scl"}, {}),
        ("sc", {"arithmetic": "exact"}, {}),
        ("adaptive", {"min_confidence": 0.5}, {}),
        ("adaptive", {}, {"soft": True}),
    ],
)
def test_integers_need_a_step_where_the_scale_matters(variant, keywords, options, frames):
    integers = noisy_frames(SMALL, 3.0, 2)[1].astype(np.int8)[frames]
    with pytest.raises(ValueError, match="llr_step"):
        Decoder(SMALL, variant, **keywords).decode(integers, **options)
