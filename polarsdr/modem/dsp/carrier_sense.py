"""Tells whether a signal is on the channel, by its energy, even if it is too weak to decode."""

import math

import numpy as np
from numpy.typing import NDArray

from polarsdr.base import isa
from polarsdr.modem.dsp.iq import IQ, floats
from polarsdr.modem.dsp.resample import power_of_two

STEP_SYMBOLS = 256  # for each decision

_LEAST_BINS = 64  # in a band as wide as the symbol rate
_MOST_BANDS = 257
# Page's test of each band's level over the noise floor, which scatters by 0.07 in a step. It is
# set for a signal at Es/N0 = -8 dB, and for less than one false alarm in 10,000 steps.
_ALLOWANCE, _THRESHOLD, _THRESHOLD_PER_LOG_BANDS = 0.075, 0.36, 0.043
# The floor is reviewed at intervals of so many steps, and averaged over many more.
_REVIEW_STEPS, _FLOOR_STEPS = 32, 512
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
        size = power_of_two(_LEAST_BINS * sps)
        hops, width = round(2 * STEP_SYMBOLS * sps / size), round(size / sps)
        self.step_s = hops * size / 2 / sample_rate
        # The bands lie at most half a symbol rate apart, with one in the middle.
        middle, reach = sum(band_hz) / 2, (band_hz[1] - band_hz[0]) / 2
        aside = min(math.ceil(2 * reach / symbol_rate), _MOST_BANDS // 2)
        centres = middle + reach * np.arange(-aside, aside + 1) / max(aside, 1)
        window = np.blackman(size)
        self._detector = isa.load("modem.dsp.energy").EnergyDetector(
            window / math.sqrt((window**2).sum() * sps * hops),
            hops,
            np.rint(centres / sample_rate * size - width / 2),
            width,
            _ALLOWANCE,
            _THRESHOLD + _THRESHOLD_PER_LOG_BANDS * math.log(len(centres)),
            _FALLEN_STEPS,
        )
        self._longest_steps = max(longest_s / self.step_s, _REVIEW_STEPS)
        self._floor_steps = 0  # that the floor is the mean of
        self._ready_at = self._review_at = _REVIEW_STEPS

    @property
    def steps(self) -> int:
        return self._detector.steps

    @property
    def busy_steps(self) -> int:
        return self._detector.busy_steps

    @property
    def is_ready(self) -> bool:
        """Whether it has listened for long enough to tell."""
        return self.steps >= self._ready_at

    @property
    def is_busy(self) -> bool:
        return self._detector.busy_for > 0

    @property
    def is_clear(self) -> bool:
        """It is not busy, and no strong signal has begun in the last 64 symbols."""
        return not (self.is_busy or self._detector.shows_onset())

    @property
    def samples_since_busy(self) -> int:
        """From the end of the last busy step, which is up to a step after a strong signal's."""
        return self._detector.samples_since_busy

    @property
    def noise_dbfs(self) -> float | None:
        """The floor's power within a band as wide as the symbol rate."""
        floor = self._detector.floor
        return 10 * math.log10(floor[len(floor) // 2]) if self._floor_steps else None

    def restart(self) -> None:
        """The next samples do not follow on from the last. The noise floor stays."""
        self._detector.restart()
        self._ready_at = max(self._ready_at, self.steps + 1)

    def process(self, samples: IQ) -> None:
        """Bring `is_busy` and the counts of steps up to date."""
        while len(samples):
            samples = samples[self._detector.take(floats(samples), self._review_at) :]
            if self.steps == self._review_at:
                self._review()
                self._review_at += _REVIEW_STEPS

    def _review(self) -> None:
        """Let the floor follow the noise."""
        detector, floor = self._detector, self._detector.floor
        start = (self.steps - _REVIEW_STEPS) % _FALLEN_STEPS
        last = slice(start, start + _REVIEW_STEPS)
        levels, all_levels = detector.levels[last], detector.levels[: self.steps]
        if not self._floor_steps or detector.busy_for > self._longest_steps:
            self._set_floor(levels)
        elif 2 * (all_levels < _FALLEN * floor).sum(axis=0).max() > len(all_levels):
            self._set_floor(all_levels)
        elif len(usual := levels[(detector.busy[last] == 0) & (levels > floor / 2).all(axis=1)]):
            self._floor_steps = min(self._floor_steps + len(usual), _FLOOR_STEPS)
            floor += (usual - floor).sum(axis=0) / self._floor_steps

    def _set_floor(self, levels: NDArray[np.float32]) -> None:
        detector = self._detector
        detector.floor[:] = np.maximum(np.median(levels, axis=0), _LOWEST_FLOOR)
        detector.forget()
        # The older levels must not make a floor that has risen fall again.
        detector.levels[:] = detector.floor
        self._floor_steps, detector.busy_for = len(levels) // 2, 0
