"""Finds the carrier of BPSK from the line that squaring leaves at twice its frequency."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from polarsdr.demod.history import History, phasors
from polarsdr.kernels import dispatch

SAMPLES_PER_SYMBOL = 4
HOP = 128 * SAMPLES_PER_SYMBOL  # samples from one estimate to the next
_WINDOW = 4 * HOP
_LAG = 2  # hops of look-ahead before an estimate is final
_REACH = round(2 * 0.54 * _WINDOW / SAMPLES_PER_SYMBOL)  # bins: a little over half the symbol rate
_DRIFT_STEP = 2  # bins a hop from one drift to the next, which loses at most 1 dB
# What a track pays, in units of the noise in a bin: for a bin's wander, a step in drift, a jump.
_WANDER, _SWERVE, _JUMP = 1.5, 2.0, 20.0
_LEVEL_BLOCK = 64  # samples that share a gain


class CarrierSearch:
    """Takes the carrier's frequency out of samples at 4 per symbol, `DELAY` samples late.

    Each hop has a spectrum for every drift. The Viterbi algorithm joins them into a track, so that
    a weak carrier is held while a new burst is taken up at once.
    """

    DELAY = (_WINDOW - HOP) // 2 + _LAG * HOP

    def __init__(self, max_drift: float) -> None:
        """`max_drift` is in symbol rates per symbol."""
        bins_per_hop = 2 * max_drift / SAMPLES_PER_SYMBOL**2 * HOP * _WINDOW
        reach = round(bins_per_hop / _DRIFT_STEP)
        shifts = _DRIFT_STEP * np.arange(-reach, reach + 1, dtype=np.intp)
        times = np.arange(_WINDOW) - (_WINDOW - 1) / 2
        chirps = phasors(-shifts[:, None] / (HOP * _WINDOW) * times**2 / 2)
        self._windows = chirps * np.hanning(_WINDOW).astype(np.float32)
        self._squares = History(_WINDOW - HOP, np.complex64)
        self._samples = History(self.DELAY, np.complex64)
        self._trellis = dispatch.load("demod").CarrierTrellis(
            shifts, 2 * _REACH + 1, _LAG, _WANDER, _SWERVE, _JUMP
        )
        self._phase = 0.0

    def process(self, samples: NDArray[np.complex64]) -> tuple[NDArray[np.complex64], NDArray]:
        """Whole hops of samples to as many at zero frequency, and to their cycles per sample."""
        squares = self._squares.before(_levelled(samples) ** 2)
        spectra = np.fft.fft(sliding_window_view(squares, _WINDOW)[::HOP, None] * self._windows)
        sizes = np.concatenate([abs(spectra[..., -_REACH:]), abs(spectra[..., : _REACH + 1])], 2)
        powers = np.square(sizes, dtype=np.float32)
        powers /= powers.mean(axis=(1, 2), keepdims=True) + 1e-9
        track = np.empty((len(powers), 2))
        self._trellis.follow(powers, track)

        bins, shifts = track[:, :1] - _REACH, track[:, 1:]
        frequencies = (bins + shifts * (np.arange(HOP) / HOP - 0.5)).ravel() / (2 * _WINDOW)
        phases = self._phase + frequencies.cumsum()
        self._phase = phases[-1] % 1
        return self._samples.delay(samples) * phasors(-phases), frequencies


def _levelled(samples: NDArray[np.complex64]) -> NDArray[np.complex64]:
    """At unit power throughout, so that neither a click nor a strong burst hides a weak one."""
    blocks = samples.astype(np.complex128).reshape(-1, _LEVEL_BLOCK)
    power = (blocks.real**2 + blocks.imag**2).mean(axis=1, keepdims=True)
    return (blocks * (power + 1e-100) ** -0.5).astype(np.complex64).ravel()
