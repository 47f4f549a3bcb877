"""Measures the radio's crystal against a cell, and from that the frequency of the cell's blocks."""

import math
import statistics
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from polarsdr.modem.dsp.iq import IQ
from polarsdr.nr import bands
from polarsdr.nr.ofdm import PERIOD_S, PREFIX

MAX_PPM = 50
MOST_UNCERTAIN_PPM = 2.0  # an error that is known less well is not stated
_STATION_PPM = 0.1  # what TS 38.104, clause 6.5.1, allows a base station
_DRIFT_PPM = 0.5  # by which a crystal may move while its timing is measured
_TIMED_BLOCKS = 512
_TIMING_NOISE = 1.8e-4  # of a symbol's body: a block's timing at 0 dB, with an RTL-SDR's band
_LEAST_SCATTER_S, _PAIR_SCATTER_S = 10e-9, 50e-9  # two blocks cannot show their own scatter
_WANDER_SHARE = 0.5  # set so that the uncertainty holds with four Rayleigh paths over 2.3 µs


class Ppm(NamedTuple):
    """By how much a crystal is fast. The truth lies within `uncertainty` of `value`."""

    value: float
    uncertainty: float

    def plus(self, ppm: float) -> "Ppm":
        return Ppm(self.value + ppm, self.uncertainty)


@dataclass(frozen=True)
class Tuning:
    """`ppm` is the correction in force, and `clock_ppm` its part that misses the sample clock."""

    centre_hz: float | None = None
    offset_hz: float | None = None  # of the blocks, where the user named it
    ppm: float = 0.0
    clock_ppm: float = 0.0


@dataclass(frozen=True)
class Carrier:
    """A block's centre as received, and its step of phase from symbol to symbol in cycles.

    The step depends on the frequency that the base station means, and not on the radio's crystal.
    """

    offset_hz: float
    uncertainty_hz: float
    step: float
    step_deviation: float
    scs_hz: int

    def step_misfit(self, frequency_hz: float) -> float:
        """In standard deviations: TS 38.211, clause 5.4."""
        apart = (self.step + frequency_hz * (1 + PREFIX) / self.scs_hz + 0.5) % 1 - 0.5
        return abs(apart) / self.step_deviation


@dataclass(frozen=True)
class Placement:
    """Where a block is meant to be, and the radio's error that remains after `Tuning.ppm`.

    `tuning_ppm` is set in place of `error` where the tuning and the sample clock disagree.
    """

    offset_hz: float
    uncertainty_hz: float | None = None  # 0 once it is settled; None without the radio's frequency
    error: Ppm | None = None
    tuning_ppm: float | None = None


class Timing:
    """The sample clock's error, from a line through the starts of a beam's latest blocks."""

    def __init__(self, rate: float, scs_hz: int) -> None:
        self._rate, self._scs_hz = rate, scs_hz
        self._blocks: deque[tuple[float, float, float, float]] = deque(maxlen=_TIMED_BLOCKS)
        self._first: tuple[IQ, float] | None = None  # channel, and its delay spread

    @property
    def span_s(self) -> float:
        return self._blocks[-1][0] - self._blocks[0][0]

    def add(self, period: int, start: float, snr_db: float, channel: IQ) -> None:
        """Echoes that fade move the timing, smoothly and by up to their spread in time."""
        channel = channel / np.float32(np.linalg.norm(channel) + 1e-30)
        below, above = channel[:-1], channel[1:]
        steps = above - below * np.exp(1j * np.angle(np.vdot(below, above)))
        spread_s = float(np.linalg.norm(steps)) / (2 * math.pi * self._scs_hz)
        first, first_spread_s = self._first = self._first or (channel, spread_s)
        change = math.sqrt(max(1 - float(abs(np.vdot(first, channel))) ** 2, 0))
        due_s, weight = period * PERIOD_S, 10 ** (min(snr_db, 10) / 10)
        wander_s = change * max(spread_s, first_spread_s)
        self._blocks.append((due_s, start / self._rate - due_s, weight, wander_s))

    def error(self) -> Ppm | None:
        if (count := len(self._blocks)) < 2:
            return None
        due_s, late_s, weights, wander_s = np.array(self._blocks).T
        due_s, late_s = (each - np.average(each, weights=weights) for each in (due_s, late_s))
        slope = (weights * due_s) @ late_s / ((weights * due_s) @ due_s)
        scatter_s = _PAIR_SCATTER_S
        if count > 2:
            squares = np.average(np.square(late_s - slope * due_s), weights=weights)
            scatter_s = max(math.sqrt(squares * count / (count - 2)), _LEAST_SCATTER_S)
        scatter_s = max(scatter_s, _TIMING_NOISE / self._scs_hz / math.sqrt(weights.mean()))
        scatter_s = max(scatter_s, _WANDER_SHARE * float(wander_s.max()))
        # Echoes take turns at being the strongest, so the scatter does not average out. One such
        # turn, halfway, tilts the line by six times its scatter over the span.
        return Ppm(float(slope) * 1e6, 6e6 * scatter_s / self.span_s)


def locate(carrier: Carrier, tuning: Tuning, clock: Ppm | None) -> Placement:
    """`clock` is the sample clock's error.

    A block need not lie on the sync raster, and the raster's points can be closer than a crystal's
    error. So the timing, which needs no raster, decides which frequency is meant.
    """
    given_hz = tuning.offset_hz
    timed = clock and Ppm(clock.value - tuning.clock_ppm, clock.uncertainty + _STATION_PPM)
    if not (centre_hz := tuning.centre_hz):
        nearest_hz = 15_000 * round(carrier.offset_hz / 15_000)
        return Placement(nearest_hz if given_hz is None else given_hz, None, _stated(timed))
    heard_hz = centre_hz + carrier.offset_hz * (1 + tuning.clock_ppm * 1e-6)
    ppm_hz, grid_hz = heard_hz * 1e-6, bands.grid_hz(heard_hz)
    reach_hz = 1.1 * MAX_PPM * ppm_hz + carrier.scs_hz / 4
    points = [centre_hz + given_hz] if given_hz is not None else []
    points = points or [*bands.raster(heard_hz - reach_hz, heard_hz + reach_hz)]
    expected_hz, slack_hz = heard_hz, reach_hz
    if clock and timed:
        expected_hz += timed.value * ppm_hz
        slack_hz = (clock.uncertainty + _DRIFT_PPM) * ppm_hz + carrier.uncertainty_hz

    def misfit(point: float) -> float:
        apart_ppm = abs(point - expected_hz) / ppm_hz
        return min(carrier.step_misfit(point), 5) ** 2 + 4 * math.log1p(apart_ppm / 2)

    def uncertainty_hz(point: float) -> float:
        """None is left once the timing allows no other channel number."""
        farthest_hz = abs(point - expected_hz) + slack_hz
        return 0 if farthest_hz < grid_hz and abs(point - expected_hz) <= slack_hz else farthest_hz

    nearest_hz = grid_hz * round(expected_hz / grid_hz)
    in_step = [point for point in points if given_hz is not None or carrier.step_misfit(point) < 4]
    allowed = [point for point in points if abs(point - expected_hz) <= slack_hz]
    if likely := [each for each in allowed if each in in_step or not uncertainty_hz(each)]:
        point = min(likely, key=misfit)
        if timed and not uncertainty_hz(point):
            doubt = carrier.uncertainty_hz / ppm_hz + _STATION_PPM
            if doubt < timed.uncertainty + _DRIFT_PPM:  # the carrier tells the error as it is now
                timed = Ppm((point - heard_hz) / ppm_hz, doubt)
        return Placement(point - centre_hz, uncertainty_hz(point), _stated(timed))
    is_channel = abs(nearest_hz - expected_hz) <= slack_hz and carrier.step_misfit(nearest_hz) < 4
    if in_step and not is_channel and slack_hz < grid_hz / 2:
        point = min(in_step, key=misfit)
        return Placement(
            point - centre_hz, uncertainty_hz(point), None, (point - heard_hz) / ppm_hz
        )
    return Placement(nearest_hz - centre_hz, uncertainty_hz(nearest_hz), _stated(timed))


def consensus(errors: Iterable[Ppm]) -> Ppm | None:
    """The median of those that are known best, since a private base station's clock can be off."""
    errors = [*errors]
    if not errors:
        return None
    least = min(each.uncertainty for each in errors)
    best = [each for each in errors if each.uncertainty <= 3 * least]
    value = statistics.median(each.value for each in best)
    return _stated(Ppm(value, min(abs(each.value - value) + each.uncertainty for each in best)))


def as_figures(error: Ppm | None) -> dict[str, float | None]:
    if not error:
        return {"ppm": None, "ppm_uncertainty": None}
    uncertainty = math.ceil(100 * error.uncertainty) / 100
    return {"ppm": round(error.value, 2) + 0.0, "ppm_uncertainty": uncertainty}


def _stated(error: Ppm | None) -> Ppm | None:
    return error if error and error.uncertainty <= MOST_UNCERTAIN_PPM else None
