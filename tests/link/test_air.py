"""Frame loss in the channels that the link must get through."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pytest
from numpy.typing import NDArray

from polarsdr import Decoder
from polarsdr.link.format0 import link_code
from polarsdr.modem.burst.receive import FrameReceiver
from polarsdr.modem.burst.shapes import SHAPES, Shape
from polarsdr.modem.burst.transmit import Modulator
from polarsdr.modem.burst.waveform import Waveform
from polarsdr.modem.dsp.channel import Channel, Impairment
from polarsdr.modem.dsp.iq import phasors
from tests.modem.burst.bursts import burst, impair, random_words, receive


@dataclass(frozen=True)
class Air:
    esn0_db: float
    more: dict[str, float] = field(default_factory=dict)  # keys of `Impairment`
    symbol_rate: float = 250e3
    sps: float = 4
    burst_frames: int = 5
    wander_hz: Callable[[NDArray], NDArray] | None = None  # from the seconds into a burst


_SLOW = Air(15, symbol_rate=9600, sps=5)
CASES = {
    "carrier": Air(5, {"interferer_db": 10, "interferer_hz": 40e3}),
    "near-carrier": replace(_SLOW, esn0_db=6, more={"interferer_db": 20, "interferer_hz": 8e3}),
    "impulses": Air(6, {"impulse_rate": 1 / 4000}),
    "more-impulses": Air(4, {"impulse_rate": 1 / 2000}),
    "drift": Air(6, {"drift_hz_per_s": 50}, symbol_rate=1200, sps=8),
    "steps": replace(_SLOW, wander_hz=lambda t: 150 * np.floor(t / 0.37 + 0.3)),
    "fast-chirp": replace(_SLOW, burst_frames=1, wander_hz=lambda t: 300 * np.exp(-t / 0.005)),
    "slow-chirp": replace(_SLOW, burst_frames=1, wander_hz=lambda t: 300 * np.exp(-t / 0.03)),
}


def frames_lost(air: Air, shape: Shape | None, frames: int, seed: int = 0) -> int:
    """Without a shape, it sends link format 0. Each burst has its own offset, clock and gain."""
    rng, rate = np.random.default_rng(seed), air.sps * air.symbol_rate
    code, waveform = shape.code if shape else link_code(), Waveform(1024, air.symbol_rate)
    decoder, modulator = Decoder(code), Modulator(waveform, rate)
    modulator.layout = shape.layout if shape else waveform.layout
    receiver, good = FrameReceiver(waveform, rate), 0
    for first in range(0, frames, air.burst_frames):
        sent = rng.integers(0, 2, (min(air.burst_frames, frames - first), code.k), np.uint8)
        samples = modulator.burst(code.encode(sent))
        if air.wander_hz:
            samples *= phasors(air.wander_hz(np.arange(len(samples)) / rate).cumsum() / rate)
        impairment = Impairment(
            air.esn0_db,
            offset_hz=rng.uniform(-0.05, 0.05) * air.symbol_rate,
            clock_ppm=rng.uniform(-50, 50),
            gain_db=rng.uniform(-40, 0),
            **air.more,
        )
        channel = Channel(rate, air.symbol_rate, impairment, int(rng.integers(1 << 62)))
        silence = int(rng.uniform(0, 600) * air.sps), int(300 * air.sps)
        for found in [
            *receiver.process(channel.process(np.pad(samples, silence))),
            *receiver.flush(),
        ]:
            if found.shape == shape:
                good += int((decoder.decode(found.llrs).bits[:, None] == sent).all(axis=2).sum())
    return frames - good


@pytest.mark.parametrize("shape", [None, SHAPES[7]], ids=["format 0", "bpsk-1/2"])
@pytest.mark.parametrize("case", CASES)
def test_real_air(case, shape):
    assert frames_lost(CASES[case], shape, 20, seed=1) <= 1


def test_an_echo_costs_little():
    assert frames_lost(Air(0.0, {"echo_db": -6, "echo_symbols": 2}), None, 100) <= 2


@pytest.mark.parametrize(("gain", "delay", "esn0_db"), [(-1, 3, 15), (-1, 4, 25), (1j, 3, 6)])
def test_a_strong_echo_is_not_taken_for_a_clock_error_or_a_jump(gain, delay, esn0_db):
    for seed in range(12):
        words = random_words(5, seed=seed)
        sent = np.pad(burst(words, 4), 1000)
        sent += np.complex64(0.7 * gain) * np.roll(sent, 4 * delay)
        frames = receive(impair([sent], 4, seed=seed, esn0_db=esn0_db, clock_ppm=30), 4)
        assert ((frames.llrs < 0) != words).mean(axis=1).max() < 0.03


@pytest.mark.parametrize(("number", "esn0_db"), [(3, -4.7), (7, -1.0), (11, 1.8), (15, 4.9)])
def test_each_mode_near_its_limit(number, esn0_db):
    assert frames_lost(Air(esn0_db), SHAPES[number], 100) <= 3


def test_a_short_frames_noisy_clock_estimate_does_not_spoil_its_burst():
    # This level is 0.3 dB above that at which ideal reception loses 1%.
    assert frames_lost(Air(-3.8, burst_frames=20), SHAPES[0], 1500) <= 15
