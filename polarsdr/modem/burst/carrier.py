"""First guesses at the carrier's phase along a frame's symbols, in cycles, and at its gain."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from polarsdr.modem.burst.shapes import Layout
from polarsdr.modem.dsp.iq import IQ, phasors
from polarsdr.modem.dsp.resample import power_of_two

Cycles = NDArray[np.float64]
BLOCK = 16  # symbols


def block_sums(values: NDArray, size: int = BLOCK) -> NDArray:
    return np.add.reduceat(values, np.arange(0, len(values), size))


def ramp(symbols: IQ, layout: Layout, drift_steps: int, reach: float = 0.004) -> Cycles:
    """The best steady drift, of up to `drift_steps` cycles per frame², and a frequency."""
    if layout.bits_per_symbol == 1:
        plain, order = symbols * symbols, 2
    else:
        plain, order = symbols * layout.known[: len(symbols)], 1
    return _fitted_ramp(block_sums(plain), len(symbols), order, drift_steps, reach)


def growing_ramp(symbols: IQ, layout: Layout) -> Cycles:
    """A drift of any size: found near the preamble, and refined on ever more of the frame."""
    cycles, times = np.zeros(len(symbols)), np.arange(len(symbols))
    for length in sorted({min(length, len(symbols)) for length in (384, 700, 1300, len(symbols))}):
        part = ramp(symbols[:length] * phasors(-cycles[:length]), layout, 12, 0.012)
        cycles += np.polyval(np.polyfit(times[:length:16], part[::16], 2), times)
    return cycles


def agile(symbols: IQ, layout: Layout) -> Cycles:
    """For a strong signal: follows steps and chirps of the frequency, but for whole quarters."""
    order = 2 * layout.bits_per_symbol
    plain = (symbols / (np.abs(symbols) + 1e-20)) ** order
    if order == 4:
        plain[layout.data_places] *= -1  # they lie on the diagonals
    windows = sliding_window_view(np.pad(plain, 20), 40)[::8] * np.hanning(42)[1:-1]
    spectra = np.abs(np.fft.fft(windows, 128))
    spectra[:, 14 * order : 128 - 14 * order] = 0
    peaks = np.pad((spectra.argmax(axis=1) + 64) % 128 - 64, 1, "edge")
    peaks = np.median(sliding_window_view(peaks, 3), axis=1) / 128
    cycles = np.interp(np.arange(len(plain)), 8 * np.arange(len(peaks)) - 0.5, peaks).cumsum()
    rest = np.convolve(plain * phasors(-cycles), np.hanning(25), "same")
    return (cycles + np.unwrap(np.angle(rest)) / (2 * np.pi)) / order


def fading(symbols: IQ, layout: Layout, half: int) -> IQ:
    """The gain of symbols whose frequency is right, from `half` symbols to either side."""
    window, times = np.hanning(2 * half // BLOCK + 3), np.arange(len(symbols))

    def smoothed(values: NDArray) -> NDArray:
        sums = block_sums(values)
        return np.convolve(sums, window)[len(window) // 2 :][: len(sums)]

    if len(layout.known_places) > layout.preamble_symbols:
        gains = smoothed(symbols * layout.known) / (smoothed(np.abs(layout.known)) + 1e-3)
    else:  # without pilots, the squares' root must run on smoothly through each fade
        squares = smoothed(symbols * symbols) / smoothed(np.ones(len(symbols)))
        gains = np.sqrt(squares)
        for index in range(1, len(gains)):
            first, second = gains[max(index - 6, 0)], gains[max(index - 2, 0)]
            if (gains[index] * (1.5 * second - 0.5 * first).conjugate()).real < 0:
                gains[index] *= -1
    return np.interp(times, BLOCK * np.arange(len(gains)) + 7.5, gains).astype(np.complex64)


def _fitted_ramp(blocks: IQ, length: int, order: int, steps: int, reach: float) -> Cycles:
    size = power_of_two(3 * len(blocks))
    drifts, chirps = _chirps(len(blocks), length, order, steps)
    span = min(int(reach * order * BLOCK * size) + 2, size // 2 - 1)
    spectra = np.abs(np.fft.fft(blocks * chirps, size).take(np.arange(-span, span + 1), axis=1))
    # Noise must not buy a drift.
    spectra[drifts != 0] *= 0.93
    row, column = np.unravel_index(spectra[:, 1:-1].argmax(), (len(drifts), 2 * span - 1))
    before, peak, after = spectra[row, column : column + 3]
    beside = np.clip(0.5 * (after - before) / max(2 * peak - before - after, 1e-30), -0.5, 0.5)
    times = np.arange(length) - length / 2
    frequency = (column + 1 - span + beside) / (order * BLOCK * size)
    return times * (frequency + 0.5 * drifts[row] * times)


@lru_cache(maxsize=128)
def _chirps(blocks: int, length: int, order: int, steps: int) -> tuple[Cycles, IQ]:
    drifts = np.arange(-steps, steps + 1) / length**2
    times = BLOCK * np.arange(blocks) + 7.5 - length / 2
    return drifts, phasors(-0.5 * order * np.outer(drifts, times**2))
