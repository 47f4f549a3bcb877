import numpy as np
import pytest
from scipy import stats

from polarsdr import PolarCode
from polarsdr.base.cpu import supported
from polarsdr.base.isa import load
from polarsdr.blocks.emulator import Emulator
from polarsdr.io.sent_payloads import RandomPayloads
from polarsdr.nr import UCI
from polarsdr.stream.block import EndOfStream
from polarsdr.stream.context import Context


def emitted(code, frames, **options):
    emulator, pieces = Emulator(code, frames=frames, **options), []
    emulator.open(Context())
    emulator.start()
    with pytest.raises(EndOfStream):
        while True:
            if (samples := emulator.read(1)) is not None:
                pieces.append(samples.data)
    return np.concatenate(pieces).reshape(frames, code.n)


def noise_of(words):
    words = np.asarray(words, np.uint64).reshape(1, -1)
    samples = np.empty((1, 2 * words.size), np.float32)
    load("modem.dsp.noise").transmit(np.zeros(samples.shape, np.uint8), words, 1.0, samples)
    return samples.reshape(2, -1) - 1


@pytest.mark.parametrize("code", [PolarCode(), UCI(40, 201)], ids=repr)
def test_the_noise_is_white_and_gaussian_at_the_given_level(code):
    frames = 4_000_000 // code.n
    symbols = 1 - 2.0 * code.encode(RandomPayloads(code.k, 3).get(0, frames))
    noise = (emitted(code, frames, ebn0=0, seed=3) - symbols) / np.sqrt(code.n / (2 * code.k))
    edges = np.array([-np.inf, *np.linspace(-4.5, 4.5, 61), np.inf])
    expected = np.diff(stats.norm.cdf(edges)) * noise.size
    assert stats.chisquare(np.histogram(noise, edges)[0], expected).pvalue > 1e-3
    assert abs(noise.var(axis=0) - 1).max() < 5 * np.sqrt(2 / frames)
    for lag in (1, code.n // 2, code.n):
        for values in (noise.ravel(), noise.ravel() ** 2):
            assert abs(np.corrcoef(values[lag:], values[:-lag])[0, 1]) < 2e-3


def test_the_radius_is_exact_far_into_the_tail():
    steps = np.unique(np.geomspace(1, 2**39, 500).astype(np.uint64)) - np.uint64(1)
    high, fine = steps >> np.uint64(9), steps & np.uint64(511)
    radii = np.hypot(*noise_of(high << np.uint64(33) | fine << np.uint64(24) | np.uint64(12345678)))
    assert radii == pytest.approx(np.sqrt(-2 * np.log((steps + 0.5) / 2**40)), rel=1e-5)
    assert radii[0] > 7.5 and np.isfinite(noise_of([2**64 - 1])).all()


def test_the_seed_alone_settles_the_samples(monkeypatch):
    code = PolarCode(256, 100)
    first = emitted(code, 700, seed=1)
    assert np.array_equal(first[:9], emitted(code, 9, seed=1, symbol_rate=3e5))
    assert not np.array_equal(first, emitted(code, 700, seed=2))
    for isa in supported():
        monkeypatch.setenv("POLARSDR_ISA", isa)
        assert np.array_equal(first, emitted(code, 700, seed=1))


def test_any_frames_payload_can_be_made_in_any_order():
    payloads = RandomPayloads(100, 5)
    everything = payloads.get(0, 50)
    assert (payloads.get(40, 3) == everything[40:43]).all()
    assert (payloads.get(2, 3) == everything[2:5]).all()
