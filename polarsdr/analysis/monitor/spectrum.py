"""The power spectrum and the level of the samples in a receiver's snapshots."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

BINS = 512
MIN_SAMPLES, MAX_SAMPLES = 16, 1 << 14
SMOOTHING = 0.6  # the previous spectrum's weight: a larger one gives a calmer, slower trace
_MIN_POWER = 1e-20  # keeps the level of silence finite


class SmoothedSpectrum:
    """An exponential average of successive snapshots' spectra.

    `view` has `spectrum_db` and `level_db` in dBFS, and `real`, which says that the spectrum is
    one-sided. It is empty until samples have come.
    """

    def __init__(self) -> None:
        self._power = np.zeros(0)
        self.view: dict[str, Any] = {}

    def add(self, samples: NDArray) -> None:
        """Average in real or complex samples, shape (count,). Non-finite ones count as zero."""
        if len(samples) < MIN_SAMPLES:
            return
        samples = samples[-MAX_SAMPLES:]
        is_real = not np.iscomplexobj(samples)
        samples = np.where(np.isfinite(samples), samples, 0).astype(np.complex128)
        power = welch_spectrum(samples)
        if is_real:
            power = power[BINS // 2 :]
        if self._power.shape == power.shape:
            power += SMOOTHING * (self._power - power)
        self._power = power
        self.view = {
            "real": is_real,
            "spectrum_db": _decibels(power).round(1).tolist(),
            "level_db": float(_decibels(np.mean(np.abs(samples) ** 2))),
        }


def welch_spectrum(samples: NDArray) -> NDArray[np.float64]:
    """Return Welch's power spectrum, shape (BINS,), from the lowest frequency up.

    Segments have a Hann window and overlap by half. A tone's peak equals the tone's power.
    """
    length = min(len(samples), BINS)
    window = np.hanning(length + 1)[:-1]
    segments = np.lib.stride_tricks.sliding_window_view(samples, length)[:: length // 2]
    spectra = np.fft.fft(segments * window / window.sum(), BINS)
    return np.fft.fftshift(np.mean(np.abs(spectra) ** 2, axis=0))


def _decibels(power: Any) -> Any:
    return 10 * np.log10(np.maximum(power, _MIN_POWER))
