"""Tells whether a signal is on the channel, by its energy, even if it is too weak to decode."""

import math
from collections import deque

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from polarsdr.modem.dsp.iq import IQ
from polarsdr.modem.dsp.resample import power_of_two

STEP_SYMBOLS = 256  # for each decision

_LEAST_BINS = 64  # in a band as wide as the symbol rate
_KEPT_BINS = 0.75  # the weakest of a band, which leaves out DC and two more bare carriers
_MOST_BANDS = 257
# Page's test of each band's level over the noise floor, which scatters by 0.08 in a step. It is set
# for a signal at Es/N0 = -8 dB, and for one false alarm of a few steps in about 10,000.
_ALLOWANCE, _THRESHOLD, _THRESHOLD_PER_LOG_BANDS = 0.075, 0.36, 0.043
# After a signal this far over the floor, one quiet step shows that it has ended.
_STRONG, _QUIET, _STRENGTH_STEPS = 0.7, 0.25, 4
# The floor is first taken from so many steps, then reviewed at intervals, and averaged over many.
_FIRST_STEPS, _REVIEW_STEPS, _FLOOR_STEPS = 24, 32, 512
# A level that stays this far below the floor replaces it. Gain control recovers in less time.
_FALLEN, _FALLEN_STEPS = 0.85, 256
_LOWEST_FLOOR = 1e-12


class CarrierSense:
    """Watches `band_hz`, the lowest and highest carrier, for signals as wide as the symbol rate.

    Narrow signals do not count. A wide one that lasts for `longest_s` is taken for the noise.
    """

    def __init__(
        self, sample_rate: float, symbol_rate: float, band_hz: tuple[float, float], longest_s: float
    ) -> None:
        sps = sample_rate / symbol_rate
        self._size = size = power_of_two(_LEAST_BINS * sps)
        self._hops = round(STEP_SYMBOLS * sps / (size // 2))
        self._step = self._hops * size // 2
        self.step_s = self._step / sample_rate
        width = round(size / sps)
        count = min(
            math.ceil(2 * (band_hz[1] - band_hz[0]) / symbol_rate) // 2 * 2 + 1, _MOST_BANDS
        )
        centres = np.linspace(*band_hz, count) if count > 1 else np.array([sum(band_hz) / 2])
        firsts = np.rint(centres / sample_rate * size - width / 2).astype(int)
        self._bins = (firsts[:, None] + np.arange(width)) % size
        self._kept = round(_KEPT_BINS * width)
        window = np.blackman(size)
        # A level is then about the power within the band.
        self._window = (window / math.sqrt((window**2).sum() * sps * self._hops)).astype("f4")
        self._threshold = _THRESHOLD + _THRESHOLD_PER_LOG_BANDS * math.log(count)
        self._longest_steps = max(longest_s / self.step_s, _REVIEW_STEPS)

        self._floor: NDArray[np.float64] | None = None
        self._floor_steps = 0
        self._recent: deque[NDArray[np.float64]] = deque(maxlen=_FALLEN_STEPS)
        self._clear: list[NDArray[np.float64]] = []  # the levels of such steps since the review
        self._evidence = np.zeros(count)
        self._busy_for = 0  # steps in a row
        self.steps = self.busy_steps = 0
        self.restart()

    @property
    def is_ready(self) -> bool:
        """Whether it has listened for long enough to tell."""
        return self._floor is not None and self._has_stepped

    @property
    def noise_dbfs(self) -> float | None:
        """The floor in the middle band. It reads about 1 dB low, for the bins that are left out."""
        if self._floor is None:
            return None
        return 10 * math.log10(self._floor[len(self._floor) // 2])

    def restart(self) -> None:
        """The next samples do not follow on from the last. The noise floor stays."""
        self._held = np.empty(0, np.complex64)
        self._evidence[:] = self._strength = 0.0
        self.is_busy = self._has_stepped = False

    def process(self, samples: IQ) -> None:
        """Bring `is_busy` and the counts of steps up to date."""
        for level in self._levels(samples):
            self.steps, self._has_stepped = self.steps + 1, True
            self._recent.append(level)
            if self._floor is not None:
                self._decide(level, self._floor)
            elif self.steps == _FIRST_STEPS:
                self._set_floor(_FIRST_STEPS)

    def _levels(self, samples: IQ) -> NDArray[np.float64]:
        """(steps, bands), from spectra that overlap by half."""
        held, half = np.concatenate([self._held, samples]), self._size // 2
        steps = max(len(held) - half, 0) // self._step
        self._held = held[steps * self._step :]
        if not steps:
            return np.empty((0, 0))
        pieces = sliding_window_view(held[: steps * self._step + half], self._size)[::half]
        spectra = np.fft.fft(pieces * self._window)[:, self._bins]
        power = (spectra.real**2 + spectra.imag**2).reshape(steps, self._hops, *self._bins.shape)
        weakest = np.sort(power.sum(axis=1), axis=-1)[..., : self._kept]
        return np.nan_to_num(weakest.mean(axis=-1, dtype=float), copy=False)

    def _decide(self, level: NDArray[np.float64], floor: NDArray[np.float64]) -> None:
        excess = level / floor - 1
        peak = float(excess.max())
        if self._strength > _STRONG and peak < _QUIET:
            self._evidence[:] = self._strength = 0.0
        else:
            evidence = self._evidence + (excess - _ALLOWANCE)
            self._evidence = np.minimum(np.maximum(evidence, 0), 2 * self._threshold)
            self._strength += (min(peak, 4 * _STRONG) - self._strength) / _STRENGTH_STEPS
        self.is_busy = bool(self._evidence.max() > self._threshold)
        if self.is_busy:
            self.busy_steps, self._busy_for = self.busy_steps + 1, self._busy_for + 1
        else:
            self._busy_for = 0
            self._clear.append(level)
        if self.steps % _REVIEW_STEPS == 0:
            self._review(floor)

    def _review(self, floor: NDArray[np.float64]) -> None:
        clear, self._clear = self._clear, []
        if self._busy_for > self._longest_steps:
            self._set_floor(_REVIEW_STEPS)
        elif len(self._recent) == _FALLEN_STEPS and self._has_fallen(floor):
            self._set_floor(_FALLEN_STEPS)
        elif usual := [level for level in clear if (level > floor / 2).all()]:
            self._floor_steps = min(self._floor_steps + len(usual), _FLOOR_STEPS)
            floor += (np.mean(usual, axis=0) - floor) * len(usual) / self._floor_steps

    def _has_fallen(self, floor: NDArray[np.float64]) -> bool:
        is_low = np.array(self._recent) < _FALLEN * floor
        return bool((is_low.mean(axis=0) > 0.5).any())

    def _set_floor(self, steps: int) -> None:
        """From the last steps."""
        self._floor = np.maximum(np.median(list(self._recent)[-steps:], axis=0), _LOWEST_FLOOR)
        self._floor_steps = steps // 2
        self._evidence[:] = self._strength = self._busy_for = 0
