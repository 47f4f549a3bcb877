"""Other people's BPSK, with what was sent."""

from dataclasses import dataclass

import numpy as np

from polarsdr.modem.continuous.demodulate import Demodulator, Symbols
from polarsdr.modem.dsp.pulse import pulse_shaper

CCSDS = np.unpackbits(np.frombuffer(bytes.fromhex("1ACFFC1D"), np.uint8))
PADDING = 8  # silent symbols on each side of a burst, for its pulses' tails


@dataclass
class Signal:
    samples: np.ndarray
    sent: np.ndarray  # ±1
    positions: np.ndarray  # of the symbols, in samples
    burst: np.ndarray  # the number of each symbol's burst


def bpsk(
    bursts,
    esn0_db,
    *,
    sample_rate=4800,
    symbol_rate=1200,
    carrier_hz=0,
    drift_hz_per_s=0,
    clock_ppm=0,
    gap=0,
    spread_hz=0,
    phase_walk_deg=0,
    wobble_hz=0,
    retune_hz=0,
    rolloff=0.35,
    real=False,
    seed=0,
):
    """Bursts of bits (or of so many random bits), each with a phase and a timing of its own.

    `rolloff=None` sends rectangular pulses. Each burst's carrier lies within `spread_hz`. The
    carrier wobbles by `wobble_hz` rms over tenths of a second, and hops by `retune_hz` each second.
    """
    rng = np.random.default_rng(seed)
    sps = sample_rate / symbol_rate / (1 + clock_ppm * 1e-6)
    pieces, sent, positions, start = [], [], [], 0
    for burst in bursts:
        symbols = 1.0 - 2 * (rng.integers(0, 2, burst) if np.isscalar(burst) else burst)
        padded = np.pad(symbols, (PADDING + gap, PADDING))
        if rolloff is None:
            wave = padded[(np.arange(int((len(padded) - 1) * sps)) / sps + 0.5).astype(int)]
        else:
            shaper = pulse_shaper(sps, rolloff)
            wave = np.concatenate([shaper.process(padded), shaper.flush()])
        early = rng.integers(int(sps) + 1)
        wave = wave[early:]
        cycles = rng.random() + rng.uniform(-1, 1) * spread_hz / sample_rate * np.arange(len(wave))
        pieces.append(wave * np.exp(2j * np.pi * cycles))
        sent.append(symbols)
        positions.append(start - early + (PADDING + gap + np.arange(len(symbols))) * sps)
        start += len(wave)
    seconds = np.arange(start) / sample_rate
    angles = 2 * np.pi * seconds * (carrier_hz + drift_hz_per_s / 2 * seconds)
    knots = np.arange(0, seconds[-1] + 0.1, 0.1)
    unsteady_hz = retune_hz * (seconds.astype(int) % 2.0)
    if wobble_hz:
        unsteady_hz += np.interp(seconds, knots, 1.22 * wobble_hz * rng.standard_normal(len(knots)))
    angles += 2 * np.pi * unsteady_hz.cumsum() / sample_rate
    if phase_walk_deg:
        angles += np.radians(phase_walk_deg) / sps**0.5 * rng.standard_normal(start).cumsum()
    samples = np.concatenate(pieces) * np.exp(1j * angles)
    sigma = (sps / 2 / 10 ** (esn0_db / 10)) ** 0.5
    if real:
        samples = (2**0.5 * samples.real + sigma * rng.standard_normal(start)).astype("f4")
    else:
        samples = (samples + sigma * rng.standard_normal(2 * start).view(complex)).astype("c8")
    burst = np.repeat(np.arange(len(sent)), [len(symbols) for symbols in sent])
    return Signal(samples, np.concatenate(sent), np.concatenate(positions), burst)


def demodulate(samples, sample_rate=4800, symbol_rate=1200, offset_hz=0, **options):
    real = not np.iscomplexobj(samples)
    demodulator = Demodulator(sample_rate, symbol_rate, offset_hz, real=real, **options)
    return Symbols.join([demodulator.process(samples), demodulator.flush()])


def agreement(signal, symbols):
    """Received times sent symbols. A burst has one sign and one count, so any slip shows."""
    products = []
    for number in range(signal.burst[-1] + 1):
        sent, positions = (a[signal.burst == number] for a in (signal.sent, signal.positions))
        middle = len(sent) // 2
        first = abs(symbols.positions - positions[middle]).argmin() - middle
        product = symbols.values.take(first + np.arange(len(sent)), mode="clip") * sent
        products.append(product * np.sign(product.sum()))
    return products


def loss_db(products, esn0_db):
    products = np.concatenate(products)
    return esn0_db - 10 * np.log10(products.mean() ** 2 / products.var() / 2)
