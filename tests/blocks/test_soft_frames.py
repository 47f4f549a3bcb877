"""The insides of the GNU Radio decoder blocks, which need no GNU Radio."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polarsdr import PolarCode
from polarsdr.blocks.grc.soft_frames import BackToBackFrames, SoftDecoder, TaggedFrames

CODE = PolarCode(128, 48, "crc16")
PAYLOADS = np.random.default_rng(0).integers(0, 2, (24, CODE.k), np.uint8)
CUTS = st.lists(st.integers(0, 24 * CODE.n), max_size=8).map(sorted)


def decoder(code=CODE, **options):
    return SoftDecoder(code, 1, "adaptive", "auto", options)


def noisy(payloads=PAYLOADS, code=CODE):
    symbols = 1 - 2 * code.encode(payloads).astype(np.float32)
    return 0.01 * (symbols + 0.4 * np.random.default_rng(1).standard_normal(symbols.shape, "f4"))


def received(framing, values, cuts=(), tagged=()):
    """For each frame the index of the payload that it holds, or None if it failed."""
    index = {payload.tobytes(): number for number, payload in enumerate(PAYLOADS)}
    found = []
    for first, piece in zip([0, *cuts], np.split(values, cuts), strict=True):
        tags = [at - first for at in tagged if 0 <= at - first < len(piece)]
        for bits, crc_ok, _ in framing.push(piece, tags):
            found += [
                index[b.tobytes()] if ok else None for b, ok in zip(bits, crc_ok, strict=True)
            ]
    return found


@settings(max_examples=30)
@given(st.sampled_from([-2, -1, 1, 2]), st.integers(0, 125), st.sampled_from([1, -1]), CUTS)
def test_a_slip_costs_at_most_three_frames_and_every_frame_keeps_its_place(slip, at, sign, cuts):
    values, at = noisy().ravel(), 8 * CODE.n + at
    values = np.concatenate([values[:at], sign * values[at + slip :]])
    found = received(BackToBackFrames(decoder()), values, cuts)
    assert found[:8] + found[11:] == [*range(8), *range(11, 24)]


@settings(max_examples=15)
@given(st.integers(1, 127), CUTS)
def test_a_stream_may_begin_anywhere(skipped, cuts):
    found = received(BackToBackFrames(decoder()), -noisy().ravel()[skipped:], cuts)
    assert found[-16:] == list(range(8, 24))


def test_noise_neither_passes_nor_moves_the_start():
    noise = 0.01 * np.random.default_rng(2).standard_normal(300 * CODE.n, "f4")
    found = received(BackToBackFrames(decoder()), np.concatenate([noise, noisy().ravel()]))
    assert found == [None] * 300 + list(range(24))


@settings(max_examples=15)
@given(CUTS)
def test_tags_allow_gaps_false_starts_and_either_sign(cuts):
    signs = np.resize(np.float32([1, 1, -1]), (24, 1))
    values = np.pad(noisy() * signs, ((0, 0), (5, 0))).ravel()
    tagged = [*range(5, len(values), CODE.n + 5), 60, 5]
    assert received(TaggedFrames(decoder()), values, cuts, tagged) == [0, None, *range(1, 24)]


@pytest.mark.parametrize("level", [0.3, -0.3])
def test_dc_is_no_frame_but_zeros_amid_a_signal_are(level):
    dc = level + 0.01 * np.random.default_rng(3).standard_normal((6, CODE.n), "f4")
    assert received(BackToBackFrames(decoder()), dc.ravel()) == [None] * 6
    assert decoder(allow_constant=True).decode(dc).crc_ok.all()
    assert decoder().decode(noisy(PAYLOADS * np.uint8(np.arange(24) < 20)[:, None])).crc_ok.all()


def test_a_short_crc_is_not_trusted_with_a_guess():
    code = PolarCode(128, 48, "crc6")
    soft = SoftDecoder(code, 1, "sc", 1, None)
    assert not soft.decode(-noisy(code=code)).crc_ok.any()
    assert soft.decode(noisy(code=code)).crc_ok.all()


def test_a_new_decoder_takes_over_and_a_wrong_one_changes_nothing():
    weak = noisy() + 0.008 * np.random.default_rng(4).standard_normal((24, CODE.n), "f4")
    soft = SoftDecoder(CODE, 1, "sc", 1, None)
    with_sc = soft.decode(weak).crc_ok.sum()
    soft.choose("scl", 16, None)
    with pytest.raises(ValueError, match="list_size"):
        soft.choose("sc", 0, None)
    assert soft.decode(weak).crc_ok.sum() > with_sc and soft.choice["variant"] == "scl"
