"""A single frame's one compiled call gives what a batch gives, on every kind of code."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polarsdr import Decoder, PolarCode
from polarsdr.code.awgn import noisy_frames
from polarsdr.decoders.passes import Passes
from polarsdr.nr import DCI, PBCH, UCI
from tests.decoders.cases import codes

CODES = [
    PolarCode(256, 128),
    PolarCode(1000, 500, rate_matching="shorten"),
    PolarCode(2048, 1500, systematic=True),
    PolarCode(16, 4, "crc6"),
    PolarCode(128, 60, bit_reversed=True, inverted=True, frozen_values=np.arange(52) % 2),
    PolarCode(200, 90, rate_matching="shorten", inverted=True),
    PolarCode(203, 40, rate_matching="puncture"),
    PolarCode(64, 32, None, construction="rm", convolution=(1, 0, 1, 1, 0, 1, 1)),
    DCI(8, 108, 7),
    DCI(40, 216, 0x4601, inverted=True),
    DCI(140, 1728),
    PBCH(),
    UCI(12, 30),
    UCI(16, 100),
    UCI(64, 200),
    UCI(200, 600),
    UCI(20, 1111),
    UCI(361, 1089),
]


@pytest.mark.parametrize("code", CODES, ids=repr)
@pytest.mark.parametrize(
    ("variant", "keywords"), [("adaptive", {}), ("sr-scl", {"llr_step": 0.25, "list_size": 4})]
)
def test_a_single_frame_is_decoded_in_one_call_as_in_a_batch(code, variant, keywords, monkeypatch):
    llrs = np.vstack([4 * noisy_frames(code, ebn0_db, 6)[1] for ebn0_db in (1, 3, 5)])
    decoder, passes = Decoder(code, variant, **keywords), Passes(code, variant, keywords)
    units = np.rint(llrs).clip(-127, 127)
    forms = [llrs, llrs.astype(float), units.astype(np.int8), units.astype(np.int16)]
    batches = [decoder.decode(frames) for frames in forms]
    monkeypatch.delattr(Passes, "_decode_chunk")
    for frames, batch in zip(forms, batches, strict=True):
        for row, frame in enumerate(frames):
            alone, (out, sizes) = (
                decoder.decode(frame),
                passes.decode(frame[None], passes.schedule, None, None),
            )
            assert alone.bits.tolist() == out.bits[0].tolist() == batch.bits[row].tolist()
            assert alone.crc_ok == out.crc_ok[0] == batch.crc_ok[row]
            assert alone.list_size == sizes[0] == batch.list_size[row]
            assert alone.stats == {name: each[row] for name, each in batch.stats.items()}
            assert alone.stats == {name: out.counters[name][0] for name in alone.stats}


@pytest.mark.parametrize("code", [PolarCode(256, 128), PBCH(), UCI(20, 1111)], ids=repr)
def test_a_single_frame_may_have_any_scale_and_layout(code):
    [sent], [llrs] = noisy_frames(code, 7.0, 1)
    decode, wide = Decoder(code).decode, llrs.astype(float)
    largest = llrs / np.abs(llrs).max() * np.finfo(np.float32).max
    for frame in (wide * 1e-200, wide * 1e200, largest, llrs.repeat(2)[::2], llrs.astype(">f4")):
        result = decode(frame)
        assert result.crc_ok and (result.bits == sent).all()
    with pytest.raises(TypeError, match="hard bits"):
        decode((llrs < 0).astype(np.int16))


@settings(max_examples=60, deadline=None)
@given(
    codes(longest=1024),
    st.sampled_from([1, 2]),
    st.sampled_from(["fast", "bit"]),
    st.integers(0, 99),
)
def test_vectors_along_one_or_two_paths_decide_as_lanes_do(code, size, nodes, seed):
    rng = np.random.default_rng(seed)
    # Few levels make ties, and strong noise makes metrics saturate.
    frames = [np.rint(noisy_frames(code, 2.0, 10, rng)[1]), noisy_frames(code, 6.0, 5, rng)[1]]
    frames.append(rng.choice([-1, 1, -np.inf, np.inf], (5, code.n), p=[0.1, 0.1, 0.4, 0.4]))
    llrs = np.vstack(frames).astype(np.float32)
    decode = Decoder(code, schedule=[size], list_size=size, nodes=nodes).decode
    batch = decode(llrs)
    for row, frame in enumerate(llrs):
        alone = decode(frame)
        assert alone.bits.tolist() == batch.bits[row].tolist()
        assert alone.stats == {name: each[row] for name, each in batch.stats.items()}


def test_results_share_neither_bits_nor_counters():
    decode = Decoder(PBCH()).decode
    sent, llrs = noisy_frames(PBCH(), 9.0, 600)
    results = [decode(frame) for frame in llrs]
    np.testing.assert_array_equal([result.bits for result in results], sent)
    results[-1].stats["llr_updates"] = -1
    assert decode(llrs[0]).stats["llr_updates"] > 0
