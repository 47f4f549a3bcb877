"""Carrier sense by energy detection, which also finds signals too weak to decode.

The detector averages overlapping spectra, masks narrow peaks, and runs Page's CUSUM test on each
band's level over a tracked noise floor. One test thus finds a strong signal in one step, and a weak
one in a few. The kernel is `energy.pyx`.
"""

import math

import numpy as np
from numpy.typing import NDArray

from polarsdr.base import isa
from polarsdr.modem.dsp.iq import IQ, floats
from polarsdr.modem.dsp.resample import power_of_two

STEP_SYMBOLS = 256  # the length of one step, which ends in one decision

_MIN_BINS = 64  # FFT bins in a band as wide as the symbol rate, so that peaks can be masked
_MAX_BANDS = 257  # bounds the cost of a very wide search
# The CUSUM test works on a band's relative excess over the noise floor, whose standard deviation in
# one step is 0.07. It is set for a signal at Es/N0 = -8 dB, and for less than one false alarm in
# 10,000 steps. The threshold grows with the logarithm of the number of bands.
_DRIFT, _THRESHOLD, _THRESHOLD_PER_LOG_BANDS = 0.075, 0.36, 0.043
_UPDATE_STEPS = 32  # between two updates of the noise floor
_FLOOR_STEPS = 512  # over which the floor is averaged
# The floor is reset if most of the last 256 steps lie below 0.85 of it. That window is longer than
# the dip while automatic gain control recovers from a burst.
_FALLEN_RATIO, _HISTORY_STEPS = 0.85, 256
# A first floor may be another station's signal. So within the first 256 steps, this many steps
# below half of it replace it. The margin covers the error of so short a measurement.
_MIN_GAP_STEPS, _GAP_MARGIN = 4, 1.1
_MIN_FLOOR = 1e-12  # keeps the ratio finite on digital silence


class CarrierSense:
    """Detects signals as wide as the symbol rate, whose carrier lies within `band_hz` (low, high).

    Narrow signals do not count. A wide one that lasts for `max_busy_s` becomes the noise floor.
    `step_s` is the time between two decisions.
    """

    def __init__(
        self,
        sample_rate: float,
        symbol_rate: float,
        band_hz: tuple[float, float],
        max_busy_s: float,
    ) -> None:
        sps = sample_rate / symbol_rate
        fft_size = power_of_two(_MIN_BINS * sps)
        hops, width = round(2 * STEP_SYMBOLS * sps / fft_size), round(fft_size / sps)
        self.step_s = hops * fft_size / 2 / sample_rate
        # The bands lie at most half a symbol rate apart, with one in the middle.
        middle, half_span = sum(band_hz) / 2, (band_hz[1] - band_hz[0]) / 2
        bands_per_side = min(math.ceil(2 * half_span / symbol_rate), _MAX_BANDS // 2)
        centres = middle + half_span * np.arange(-bands_per_side, bands_per_side + 1) / max(
            bands_per_side, 1
        )
        window = np.blackman(fft_size)
        self._detector = isa.load("modem.dsp.energy").EnergyDetector(
            window / math.sqrt((window**2).sum() * sps * hops),
            hops,
            np.rint(centres / sample_rate * fft_size - width / 2),
            width,
            _DRIFT,
            _THRESHOLD + _THRESHOLD_PER_LOG_BANDS * math.log(len(centres)),
            _HISTORY_STEPS,
        )
        self._max_busy_steps = max(max_busy_s / self.step_s, _UPDATE_STEPS)
        self._floor_steps = 0  # the number of steps in the floor's average
        self._ready_at = self._update_at = _UPDATE_STEPS

    @property
    def steps(self) -> int:
        """The number of decisions so far."""
        return self._detector.steps

    @property
    def busy_steps(self) -> int:
        """The number of decisions that found the channel busy."""
        return self._detector.busy_steps

    @property
    def is_ready(self) -> bool:
        """Whether the noise floor is measured, and a step has passed since `restart`."""
        return self.steps >= self._ready_at

    @property
    def is_busy(self) -> bool:
        """Whether the last step found the channel busy."""
        return self._detector.busy_run > 0

    @property
    def is_clear(self) -> bool:
        """Whether it is not busy, and no strong signal has begun in the last 64 symbols."""
        return not (self.is_busy or self._detector.detects_onset())

    @property
    def samples_since_busy(self) -> int:
        """The samples since the last busy step, which ends up to a step after a strong signal."""
        return self._detector.samples_since_busy

    @property
    def noise_dbfs(self) -> float | None:
        """The noise power in a band as wide as the symbol rate, or None until it is measured."""
        floor = self._detector.floor
        return 10 * math.log10(floor[len(floor) // 2]) if self._floor_steps else None

    def restart(self) -> None:
        """Discard the current step after a gap in the samples, and keep the noise floor."""
        self._detector.restart()
        self._ready_at = max(self._ready_at, self.steps + 1)

    def process(self, samples: IQ) -> None:
        """Take complex64 samples of shape (n,), and update the decision and the counts."""
        while len(samples):
            samples = samples[self._detector.consume(floats(samples), self._update_at) :]
            if self.steps == self._update_at:
                self._update_floor()
                self._update_at += _UPDATE_STEPS

    def _update_floor(self) -> None:
        """Average the idle steps into the floor, or reset it if the noise has risen or fallen."""
        detector, floor = self._detector, self._detector.floor
        start = (self.steps - _UPDATE_STEPS) % _HISTORY_STEPS
        last = slice(start, start + _UPDATE_STEPS)
        levels, all_levels = detector.levels[last], detector.levels[: self.steps]
        if len(gaps := self._early_gaps(levels)) >= _MIN_GAP_STEPS:
            self._set_floor(gaps * np.float32(_GAP_MARGIN))
        elif not self._floor_steps or detector.busy_run > self._max_busy_steps:
            self._set_floor(levels)
        elif 2 * (all_levels < _FALLEN_RATIO * floor).sum(axis=0).max() > len(all_levels):
            self._set_floor(all_levels)
        elif len(
            idle_levels := levels[(detector.busy[last] == 0) & (levels > floor / 2).all(axis=1)]
        ):
            self._floor_steps = min(self._floor_steps + len(idle_levels), _FLOOR_STEPS)
            floor += (idle_levels - floor).sum(axis=0) / self._floor_steps

    def _early_gaps(self, levels: NDArray[np.float32]) -> NDArray[np.float32]:
        """Return the steps that lie far below a young floor, but are not digital silence."""
        if self.steps > _HISTORY_STEPS:
            return levels[:0]
        floor = self._detector.floor if self._floor_steps else np.median(levels, axis=0)
        return levels[(levels < floor / 2).any(axis=1) & (levels > _MIN_FLOOR).all(axis=1)]

    def _set_floor(self, levels: NDArray[np.float32]) -> None:
        detector = self._detector
        detector.floor[:] = np.maximum(np.median(levels, axis=0), _MIN_FLOOR)
        detector.reset_cusum()
        # The older levels must not make a floor that has risen fall again.
        detector.levels[:] = detector.floor
        self._floor_steps, detector.busy_run = len(levels) // 2, 0
