"""Finds the carrier of BPSK from the line that squaring leaves at twice its frequency."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from polarsdr.demod.history import History, phasors
from polarsdr.kernels import dispatch

SAMPLES_PER_SYMBOL = 4
HOP = 128 * SAMPLES_PER_SYMBOL  # samples from one estimate to the next
_WINDOW = 4 * HOP
_LAG = 2  # hops of look-ahead before an estimate is final
_REACH = round(2 * 0.54 * _WINDOW / SAMPLES_PER_SYMBOL)  # bins: a little over half the symbol rate
_BINS = np.arange(-_REACH, _REACH + 1)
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
        reach = int(np.ceil(bins_per_hop / _DRIFT_STEP))
        self._shifts = _DRIFT_STEP * np.arange(-reach, reach + 1, dtype=np.intp)
        times = np.arange(_WINDOW) - (_WINDOW - 1) / 2
        chirps = phasors(-self._shifts[:, None] / (HOP * _WINDOW) * times**2 / 2)
        self._windows = chirps * np.hanning(_WINDOW).astype(np.float32)
        self._squares = History(_WINDOW - HOP, np.complex64)
        self._samples = History(self.DELAY, np.complex64)
        blank = np.zeros((len(self._shifts), len(_BINS)), np.float32)
        self._powers = deque([blank] * (_LAG + 1), _LAG + 1)
        self._scores = deque([blank] * (_LAG + 1), _LAG + 1)
        self._row = np.empty(len(_BINS) + 2 * (self._shifts[-1] + 1), np.float32)
        self._phase = 0.0
        self._kernel = dispatch.load("demod")

    def process(self, samples: NDArray[np.complex64]) -> tuple[NDArray[np.complex64], NDArray]:
        """Whole hops of samples to as many at zero frequency, and to their cycles per sample."""
        squares = self._squares.before(_levelled(samples) ** 2)
        track = []
        for start in range(0, len(samples), HOP):
            self._extend_tracks(squares[start : start + _WINDOW])
            track.append(self._decide())
        bins, shifts = np.array(track).T[:, :, None]
        frequencies = (bins + shifts * (np.arange(HOP) / HOP - 0.5)).ravel() / (2 * _WINDOW)
        phases = self._phase + frequencies.cumsum()
        self._phase = phases[-1] % 1
        return self._samples.delay(samples) * phasors(-phases), frequencies

    def _extend_tracks(self, squares: NDArray[np.complex64]) -> None:
        spectra = np.fft.fft(self._windows * squares)
        spectra = np.concatenate([spectra[:, -_REACH:], spectra[:, : _REACH + 1]], axis=1)
        power = (spectra.real**2 + spectra.imag**2).astype(np.float32, copy=False)
        power /= power.mean() + 1e-9
        scores = power.copy()
        self._kernel.follow_carrier(
            self._scores[-1], self._shifts, _WANDER, _SWERVE, -_JUMP, self._row, scores
        )
        scores -= scores.max()
        self._powers.append(power)
        self._scores.append(scores)

    def _decide(self) -> tuple[float, int]:
        """The bin and the drift of the best track, in the oldest hop."""
        drift, column = _peak(self._scores[-1])
        for hop in reversed(range(_LAG)):
            drift, column = self._predecessor(self._scores[hop], drift, column)
        column = min(max(column, 1), len(_BINS) - 2)
        left, middle, right = np.log(self._powers[0][drift, column - 1 : column + 2] + 1e-9)
        bend = 2 * middle - left - right
        between = min(max((right - left) / (2 * bend), -1), 1) if bend > 0 else 0
        return _BINS[column] + between, self._shifts[drift]

    def _predecessor(self, scores: NDArray[np.float32], drift: int, column: int) -> tuple[int, int]:
        column -= self._shifts[drift]
        best, found = -_JUMP, None
        for near_drift in range(max(drift - 1, 0), min(drift + 2, len(scores))):
            for near in range(max(column - 1, 0), min(column + 2, len(_BINS))):
                cost = _SWERVE * abs(near_drift - drift) + _WANDER * abs(near - int(column))
                if (score := scores.item(near_drift, near) - cost) > best:
                    best, found = score, (near_drift, near)
        return found or _peak(scores)


def _peak(scores: NDArray[np.float32]) -> tuple[int, int]:
    return divmod(int(scores.argmax()), scores.shape[1])


def _levelled(samples: NDArray[np.complex64]) -> NDArray[np.complex64]:
    """At unit power throughout, so that neither a click nor a strong burst hides a weak one."""
    blocks = samples.astype(np.complex128).reshape(-1, _LEVEL_BLOCK)
    power = (blocks.real**2 + blocks.imag**2).mean(axis=1, keepdims=True)
    return (blocks * (power + 1e-100) ** -0.5).astype(np.complex64).ravel()
