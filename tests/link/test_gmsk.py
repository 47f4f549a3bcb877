"""The manual's recipe for a cheap transmitter: precoded GMSK in place of BPSK."""

import numpy as np
import pytest

from polarsdr.link import Receiver, Transmitter
from polarsdr.modem.dsp.channel import Channel, Impairment
from polarsdr.modem.dsp.pulse import rrc

RATE, SPS, BT = 9600, 4, 0.5


def bits_of(packet):
    """Those of its frames: a 1 for each symbol of −1."""
    iq = Transmitter(SPS * RATE, RATE, mode="bpsk-1/2").modulate(packet)
    symbols = np.convolve(iq, rrc(np.arange(-6 * SPS, 6 * SPS + 1) / SPS))[12 * SPS :: SPS]
    return symbols[: len(iq) // SPS - 28].real < 0


def gmsk(bits, deviation_hz, precoded):
    bits = np.pad(bits, 4)
    if precoded:
        bits = bits ^ np.roll(bits, 1)
    gaussian = np.exp(-2 * (np.pi * BT * np.arange(-2 * SPS, 2 * SPS + 1) / SPS) ** 2 / np.log(2))
    shifts = np.convolve((2.0 * bits - 1).repeat(SPS), gaussian / gaussian.sum(), "same")
    return 0.5 * np.exp(2j * np.pi * deviation_hz * shifts.cumsum() / (SPS * RATE))


def received_of_20(esn0_db, deviation_hz, precoded=True):
    rng, receiver, good = np.random.default_rng(0), Receiver(SPS * RATE, RATE), 0
    for seed in range(20):
        packet = rng.bytes(32)
        air = Impairment(esn0_db, rng.uniform(-3e3, 3e3), clock_ppm=rng.uniform(-50, 50))
        sent = np.pad(gmsk(bits_of(packet), deviation_hz, precoded), 1000)
        iq = Channel(SPS * RATE, RATE, air, seed).process(sent)
        good += [each.data for each in receiver.push(iq) + receiver.flush()] == [packet]
    return good


@pytest.mark.parametrize(
    ("esn0_db", "error", "sign"),
    [(0, 0, 1), (3, 0.02, -1), (3, -0.02, 1), (10, 0.05, 1), (10, -0.05, -1)],
)
def test_precoded_gmsk_is_received_with_a_deviation_error(esn0_db, error, sign):
    assert received_of_20(esn0_db, sign * RATE / 4 * (1 + error)) >= 19


def test_gmsk_needs_the_precoding():
    assert received_of_20(10, RATE / 4, precoded=False) == 0
