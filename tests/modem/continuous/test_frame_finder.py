import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polarsdr import Decoder, PolarCode
from polarsdr.modem.continuous.frame_finder import Framer
from polarsdr.modem.dsp.scrambler import scrambling_sequence
from polarsdr.nr import UCI
from tests.modem.continuous.signals import CCSDS

CODE = PolarCode(256, 112)
LENGTH = 32 + 256


def sent_frames(count, code=CODE, scrambler=None, sync=CCSDS, seed=0):
    payloads = np.random.default_rng(seed).integers(0, 2, (count, code.k), np.uint8)
    codewords = code.encode(payloads) ^ scrambling_sequence(scrambler, None, code.n)
    return payloads, 1.0 - 2 * np.hstack([np.tile(sync, (count, 1)), codewords])


def noisy(pieces, esn0_db=5, seed=1):
    symbols = np.concatenate([np.ravel(piece) for piece in pieces])
    noise = np.random.default_rng(seed).standard_normal(len(symbols))
    return (symbols + noise * (2 * 10 ** (esn0_db / 10)) ** -0.5).astype(np.float32)


def receive(symbols, code=CODE, scrambler=None, sync=CCSDS, cuts=(), flush=True):
    """The frames' starts, and what they decode to."""
    framer = Framer(code, sync, scrambling_sequence(scrambler, None, code.n))
    found = [framer.process(piece) for piece in np.split(symbols, sorted(cuts))]
    found += [framer.flush()] if flush else []
    starts = np.concatenate([frames.starts for frames in found])
    return starts.tolist(), Decoder(code).decode(np.vstack([frames.symbols for frames in found]))


@pytest.mark.parametrize("gain", [1e-6, -3e4])
@pytest.mark.parametrize("scrambler", [None, "ccsds"])
@pytest.mark.parametrize("code", [CODE, PolarCode(128, 64, None), UCI(40, 201)], ids=repr)
def test_finds_each_frame_as_soon_as_it_ends(code, scrambler, gain):
    payloads, frames = sent_frames(20, code, scrambler)
    starts, result = receive(gain * noisy([np.zeros(77), frames]), code, scrambler, flush=False)
    assert starts == list(77 + (32 + code.n) * np.arange(20))
    assert np.array_equal(result.bits, payloads)


@pytest.mark.parametrize("gap", [0, 300], ids=["continuous", "single frames"])
def test_loses_next_to_nothing_that_the_decoder_could_decode(gap):
    code = PolarCode()
    _, frames = sent_frames(300, code)
    rng = np.random.default_rng(2)
    bursts = [np.pad(frame, (0, rng.integers(gap + 1))) for frame in frames]
    symbols = noisy(bursts, esn0_db=-0.5)
    true_starts = np.cumsum([0, *map(len, bursts)])[:-1]
    decodable = Decoder(code).decode(symbols[true_starts[:, None] + 32 + np.arange(1024)]).crc_ok
    starts, result = receive(symbols, code)
    assert set(starts) <= set(true_starts)
    assert result.crc_ok.sum() >= decodable.sum() - (6 if gap else 0) > 280


@pytest.mark.parametrize("code", [CODE, PolarCode(256, 128, None)], ids=repr)
@pytest.mark.parametrize("damaged", [[0], [0, 1], [4], [3, 4, 5], [9]])
def test_the_flywheel_survives_destroyed_sync_words(code, damaged):
    payloads, frames = sent_frames(10, code)
    frames[damaged, :32] *= np.resize([1, -1], 32)
    assert np.array_equal(receive(-noisy([frames]), code)[1].bits, payloads)


def test_the_flywheel_learns_a_longer_period():
    payloads, frames = sent_frames(10)
    frames[9, :32] = 0
    assert np.array_equal(receive(noisy([np.pad(frames, ((0, 0), (0, 40)))]))[1].bits, payloads)


@pytest.mark.parametrize("slip", [-100, -3, -1, 1, 2, 30])
@pytest.mark.parametrize("next_sync", [1, 0], ids=["whole", "destroyed"])
def test_a_slip_and_a_change_of_sign_cost_only_their_own_frame(slip, next_sync):
    payloads, frames = sent_frames(8)
    frames[4, :32] *= next_sync
    slipped = np.r_[frames[3, :160], -frames[3, 160 - slip :]]
    _, result = receive(noisy([frames[:3], slipped, -frames[4:]]))
    assert np.array_equal(result.bits[result.crc_ok], np.delete(payloads, 3, axis=0))
    assert len(result.crc_ok) == 8


def test_frames_that_do_not_decode_are_counted_but_empty_slots_are_not():
    _, frames = sent_frames(8, scrambler="pn9")
    frames[3, :32] *= np.resize([1, -1], 32)
    frames[5] = 0
    starts, result = receive(noisy([frames]))
    assert starts == [LENGTH * number for number in (0, 1, 2, 3, 4, 6, 7)]
    assert not result.crc_ok.any()


@pytest.mark.parametrize(
    ("between", "faded"),
    [
        (np.zeros(2 * LENGTH), 2),
        (np.zeros(20 * LENGTH + 3), 20),
        (np.zeros(2 * LENGTH + 100), 0),
        (np.ones(6 * LENGTH), 0),
        (np.resize([1, -1], 20 * LENGTH), 0),
    ],
    ids=["short fade", "long fade", "pause", "carrier", "preamble"],
)
def test_frames_that_fade_are_told_from_a_pause(between, faded):
    _, frames = sent_frames(8)
    framer = Framer(CODE, CCSDS, scrambling_sequence(None, None, CODE.n))
    pieces = np.array_split(noisy([frames[:4], between, frames[4:]]), 9)
    assert sum(len(framer.process(piece)) for piece in pieces) == 8
    assert framer.frames_faded == faded


def test_a_sync_word_inside_a_payload_neither_makes_nor_hides_a_frame():
    code = PolarCode(256, 112, systematic=True)
    payloads = np.random.default_rng(0).integers(0, 2, (6, 112), np.uint8)
    assert (np.diff(code.info_positions[80:112]) == 1).all()
    payloads[:, 80:] = CCSDS
    frames = 1.0 - 2 * np.hstack([np.tile(CCSDS, (6, 1)), code.encode(payloads)])
    _, result = receive(noisy([frames])[100:], code)
    assert np.array_equal(result.bits[result.crc_ok], payloads[1:])
    assert len(result.crc_ok) <= 6


@pytest.mark.parametrize("bits", [8, 13, 64, 400])
def test_short_and_long_sync_words(bits):
    sync = np.random.default_rng(bits).integers(0, 2, bits, np.uint8)
    payloads, frames = sent_frames(30, sync=sync)
    _, result = receive(noisy([np.zeros(500), frames]), sync=sync)
    assert np.array_equal(result.bits, payloads)


@pytest.mark.parametrize("code", [PolarCode(), PolarCode(64, 32, None)], ids=repr)
@pytest.mark.parametrize("kind", ["noise", "data", "carrier", "alternating", "silence"])
def test_invents_no_frame_after_a_burst(code, kind):
    count = 200_000
    rest = {
        "data": np.random.default_rng(3).choice([-1, 1], count),
        "carrier": np.ones(count),
        "alternating": np.resize([1, -1], count),
    }.get(kind, np.zeros(count))
    _, frames = sent_frames(3, code)
    symbols = noisy([frames, rest], esn0_db=8)
    if kind == "silence":
        symbols[-count:] = 0
    assert len(receive(symbols, code)[0]) == 3


def test_a_recording_may_lack_a_symbol_at_each_end():
    payloads, frames = sent_frames(2)
    assert np.array_equal(receive(noisy([frames])[1:-1])[1].bits, payloads)


@settings(max_examples=25)
@given(st.integers(0, 1000), st.lists(st.integers(0, 16 * LENGTH), max_size=60))
def test_the_cuts_change_nothing(seed, cuts):
    rng = np.random.default_rng(seed)
    _, frames = sent_frames(14, seed=seed)
    frames[rng.random(14) < 0.3, :32] = 0
    pieces = [np.resize(frame, LENGTH + rng.choice([0, 0, 0, -2, 1, 200])) for frame in frames]
    symbols = noisy(pieces, esn0_db=0, seed=seed)
    starts, result = receive(symbols)
    cut_starts, cut_result = receive(symbols, cuts=cuts)
    assert cut_starts == starts == sorted(starts)
    assert np.array_equal(cut_result.bits, result.bits)
