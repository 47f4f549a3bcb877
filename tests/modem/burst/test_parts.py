"""The detector, the synchroniser and the equaliser, each without the others."""

import numpy as np
import pytest

from polarsdr.base import isa
from polarsdr.modem.burst.detection_layout import FORMAT_0_LAYOUT, Distortion
from polarsdr.modem.burst.receive import FrameReceiver
from polarsdr.modem.burst.shapes import SHAPES
from polarsdr.modem.burst.transmit import Modulator
from polarsdr.modem.dsp.iq import floats, phasors
from tests.modem.burst.bursts import RATE, WAVEFORM, impair, random_words, silence

LAYOUTS = [*(shape.layout for shape in SHAPES), WAVEFORM.layout]
QPSK = 11
LEAD = 2000  # symbols before the frame


@pytest.fixture(scope="module")
def receiver():
    return FrameReceiver(WAVEFORM, 2 * RATE)


def frame(number, sps=2, shift=None, **impairment):
    """Its samples, its first symbol's position and its bits. `shift` gives cycles by symbol."""
    modulator = Modulator(WAVEFORM, sps * RATE)
    modulator.layout = LAYOUTS[number]
    word = random_words(1, len(modulator.layout.scrambler), number)
    sent = modulator.burst(word)
    if shift:
        sent *= phasors(shift(np.arange(len(sent)) / sps))
    samples = impair([silence(LEAD * sps), sent, silence(LEAD * sps)], sps, **impairment)
    return samples, (LEAD + 6) * sps / (1 + 1e-6 * impairment.get("clock_ppm", 0)), word[0]


def demodulated(receiver, number, **keywords):
    """The detection, and the LLRs with a positive sign where they are right."""
    samples, start, word = frame(number, **keywords)
    found, llrs = receiver.synchroniser.frame_at(floats(samples), start, 0, number)
    return found, llrs * (1 - 2.0 * word)


def information(llrs):
    return 1 - np.logaddexp(0, -llrs).mean() / np.log(2)


@pytest.mark.parametrize("sps", [2, 5, 40])
@pytest.mark.parametrize(("number", "kind"), [(FORMAT_0_LAYOUT, "FORMAT_0"), (QPSK, "MODE_FRAME")])
def test_the_detector_measures_position_frequency_and_power(number, kind, sps):
    detector = FrameReceiver(WAVEFORM, sps * RATE, search_hz=sps * RATE / 2).detector
    samples, start, _ = frame(number, sps, esn0_db=8, offset_hz=0.3 * RATE, dc=2)
    window = round(start) - 30 * sps
    hit = max(detector.hits_in(floats(samples), window), key=lambda each: each["power"])
    assert hit["kind"] == getattr(isa.load("modem.burst.burst_kernel"), kind)
    assert window + hit["position"] == pytest.approx(start, abs=0.15 * sps)
    assert hit["frequency"] * sps == pytest.approx(0.3, abs=0.004)
    assert hit["power"] == pytest.approx(0.25, rel=0.3)


def test_the_detector_recognises_an_unmodulated_carrier():
    detector = FrameReceiver(WAVEFORM, 8 * RATE).detector
    samples = impair([silence(60_000)], 8, esn0_db=10, interferer_db=0, interferer_hz=0.4 * RATE)
    [hit] = detector.hits_in(floats(samples), 20_000)
    assert hit["kind"] == isa.load("modem.burst.burst_kernel").CARRIER
    assert hit["frequency"] == pytest.approx(0.05, abs=1e-4)


def test_the_parts_refuse_to_read_outside_the_samples(receiver):
    samples = floats(silence(3000))
    with pytest.raises(ValueError, match="outside"):
        receiver.detector.hits_in(samples, 2900)
    with pytest.raises(ValueError, match="outside"):
        receiver.synchroniser.frame_at(samples, 1000, 0, FORMAT_0_LAYOUT)


@pytest.mark.parametrize("clock_ppm", [-500, 0, 500])
@pytest.mark.parametrize("number", range(len(LAYOUTS)))
def test_the_synchroniser_follows_500_ppm_in_every_layout(receiver, number, clock_ppm):
    found, llrs = demodulated(receiver, number, esn0_db=6, offset_hz=400, clock_ppm=clock_ppm)
    length = 2 * (len(LAYOUTS[number]) - 1) / (1 + 1e-6 * clock_ppm)
    assert found["end"] - found["start"] == pytest.approx(length, abs=0.4)
    assert found["frequency"] * 2 * RATE == pytest.approx(400, abs=25)
    assert found["esn0_db"] == pytest.approx(6, abs=0.7)
    assert not found["distortions"]
    assert (llrs < 0).mean() < (0.04 if LAYOUTS[number].bits_per_symbol == 2 else 0.015)


@pytest.mark.parametrize(("number", "esn0_db"), [(3, -4), (FORMAT_0_LAYOUT, -1), (QPSK, 2)])
@pytest.mark.parametrize("air", [{}, {"echo_db": -6, "echo_symbols": 1.5}], ids=["clean", "echo"])
def test_llrs_predict_their_own_error_rate(receiver, number, esn0_db, air):
    frames = [demodulated(receiver, number, esn0_db=esn0_db, seed=i, **air) for i in range(12)]
    llrs = np.concatenate([llrs for _, llrs in frames])
    assert np.mean(1 / (1 + np.exp(abs(llrs)))) == pytest.approx(np.mean(llrs < 0), rel=0.07)


@pytest.mark.parametrize("number", [FORMAT_0_LAYOUT, QPSK])
def test_noise_is_no_frame(receiver, number):
    samples, start, _ = frame(number, esn0_db=-60)
    assert receiver.synchroniser.frame_at(floats(samples), start, 0, number) is None


@pytest.mark.parametrize("number", [FORMAT_0_LAYOUT, 7, QPSK])
@pytest.mark.parametrize(
    ("distortion", "air"),
    [
        (Distortion.FADE, {"fading_hz": 200, "rician_k_db": 3, "seed": 1}),
        (Distortion.JUMP, {"shift": lambda symbols: 0.02 * np.maximum(symbols - 700, 0)}),
        (Distortion.ECHO, {"echo_db": -4, "echo_symbols": 3}),
        (0, {"shift": lambda symbols: 2e-5 * symbols**2}),
    ],
    ids=["fade", "jump", "echo", "drift"],
)
def test_the_equaliser_names_and_corrects_each_distortion(receiver, number, distortion, air):
    found, llrs = demodulated(receiver, number, esn0_db=16, **air)
    assert found["distortions"] == distortion
    assert information(llrs) > (0.9 if distortion == Distortion.FADE else 0.99)  # fades erase bits
