import numpy as np
import pytest

from polarsdr.modem.burst.transmit import MAX_AMPLITUDE, Modulator
from polarsdr.modem.burst.waveform import Waveform
from polarsdr.modem.dsp.pulse import rrc
from polarsdr.modem.dsp.scrambler import scrambler_bits
from tests.modem.burst.bursts import RATE, WAVEFORM, burst, random_words


def test_the_scrambler_starts_as_dvbs_does():
    assert np.packbits(scrambler_bits(64)).tobytes().hex() == "03f6083430b8a393"


def test_a_burst_is_sync_words_and_scrambled_codewords_between_both_tails():
    words = random_words(2)
    samples = burst(words, 4)
    assert len(samples) == 4 * (2 * 1088 + 12 + 16)
    symbols = np.convolve(samples, rrc(np.arange(-24, 25) / 4) / 4)[48::4][: 2 * 1088]
    np.testing.assert_allclose(abs(symbols), 0.5, atol=0.01)
    bits = (symbols.real < 0).reshape(2, 1088)
    assert {np.packbits(row[:64]).tobytes().hex() for row in bits} == {"8fd962a10a6f34f4"}
    assert np.array_equal(bits[:, 64:], words ^ scrambler_bits(1024))


def test_frames_sent_one_by_one_make_the_same_burst():
    words, waveform = random_words(3), Waveform(1024, RATE, offset_hz=-70e3)
    modulator = Modulator(waveform, 2.7 * RATE)
    pieces = [piece for word in words for piece in modulator.modulate(word[None])]
    samples = np.concatenate([*pieces, modulator.end_burst()])
    assert np.array_equal(samples, burst(words, 2.7, waveform))
    assert len(modulator.end_burst()) == 0


def test_no_data_can_clip_at_the_largest_amplitude():
    times = np.linspace(0, 1, 101)[:, None] + np.arange(-7, 7)
    assert MAX_AMPLITUDE * (abs(rrc(times)) * (abs(times) <= 6)).sum(axis=1).max() < 1


@pytest.mark.parametrize(
    ("waveform", "sample_rate", "message"),
    [
        (WAVEFORM, 1.9 * RATE, "1.9 samples per symbol"),
        (WAVEFORM, 1e6 * RATE, "from 2 to 100,000"),
        (Waveform(1024, RATE, 90e3), 2 * RATE, "at most ±81250 Hz"),
    ],
)
def test_rates_that_cannot_carry_the_signal_are_refused(waveform, sample_rate, message):
    with pytest.raises(ValueError, match=message):
        Modulator(waveform, sample_rate)


@pytest.mark.parametrize(
    "wrong", [{"n": 64}, {"n": 16384}, {"symbol_rate": 0}, {"sync_symbols": 96}]
)
def test_a_wrong_waveform_is_refused_by_name(wrong):
    with pytest.raises(ValueError, match=f"^{next(iter(wrong))} "):
        Waveform(**{"n": 1024, **wrong})
