"""Measures the radio's crystal error against a cell, and from it the frequency of the cell's SSBs.

SSBs come exactly 20 ms apart, so their spacing in samples gives the sample clock's error. That
needs neither the radio's frequency nor the synchronisation raster, on which a non-standalone cell
need not lie. The error then tells which NR-ARFCN the cell means. If that is a raster point, or the
user's own offset, the carrier refines the error and follows its drift. No error is stated where
tuning and sample clock disagree, as behind a frequency converter.
"""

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

MAX_PPM = 50  # the largest crystal error that the search covers
MAX_UNCERTAINTY_PPM = 2.0  # an error that is known less well is not stated
_STATION_PPM = 0.1  # what TS 38.104, clause 6.5.1, allows a base station
_DRIFT_PPM = 0.5  # by which a crystal may move while its timing is measured
_TIMED_SSBS = 512  # SSBs in the regression: ten seconds
_TIMING_NOISE = 1.8e-4  # of one SSB at 0 dB in an RTL-SDR's band, in useful symbol times
_MIN_SCATTER_S = 10e-9  # a floor, since a few SSBs can lie on a line by chance
_PAIR_SCATTER_S = 50e-9  # assumed for two SSBs, which cannot show their own
_WANDER_SHARE = 0.5  # set so that the uncertainty holds with four Rayleigh paths over 2.3 µs
# The share of a channel estimate at 0 dB that may be a path made of noise, and so is no fading:
# twice the threshold at which a path is taken, over an SSB's 398 pilots.
_FALSE_PATH_POWER = 2 * 8 / 398
_MAX_WEIGHT_DB = 10  # the SNR beyond which an SSB gains no weight in the regression
_MAX_STEP_SIGMAS = 4  # of phase step, within which a frequency agrees with the carrier


class Ppm(NamedTuple):
    """By how much a crystal is fast. The truth lies within `uncertainty` of `value`."""

    value: float
    uncertainty: float

    def plus(self, ppm: float) -> "Ppm":
        """The same estimate, moved by a known correction."""
        return Ppm(self.value + ppm, self.uncertainty)


@dataclass(frozen=True)
class Tuning:
    """How the radio is tuned.

    `ppm` is the correction in force, and `clock_ppm` the part of it that misses the sample clock.
    """

    centre_hz: float | None = None
    offset_hz: float | None = None  # of the SSBs, where the user named it
    ppm: float = 0.0
    clock_ppm: float = 0.0


@dataclass(frozen=True)
class CarrierEstimate:
    """An SSB's centre as received, and its phase step from symbol to symbol in cycles.

    The step depends on the frequency that the base station means, and not on the radio's crystal:
    TS 38.211, clause 5.4.
    """

    offset_hz: float
    uncertainty_hz: float
    step: float
    step_deviation: float
    scs_hz: int

    def step_misfit(self, frequency_hz: float) -> float:
        """How far the phase step is from that of this frequency, in standard deviations."""
        apart = (self.step + frequency_hz * (1 + PREFIX) / self.scs_hz + 0.5) % 1 - 0.5
        return abs(apart) / self.step_deviation


@dataclass(frozen=True)
class NominalFrequency:
    """An SSB's nominal offset from the centre, and the `error` that `Tuning.ppm` leaves.

    `tuning_ppm` is set in place of `error` where the tuning and the sample clock disagree.
    """

    offset_hz: float
    uncertainty_hz: float | None = None  # 0 once it is settled; None without the radio's frequency
    error: Ppm | None = None
    tuning_ppm: float | None = None


class ClockEstimator:
    """Estimates the sample clock's error by linear regression on a beam's latest SSB times."""

    def __init__(self, rate: float, scs_hz: int) -> None:
        self._rate, self._scs_hz = rate, scs_hz
        self._ssbs: deque[tuple[float, float, float, float]] = deque(maxlen=_TIMED_SSBS)
        self._first: tuple[IQ, float, float] | None = None  # channel, delay spread, noise share

    @property
    def span_s(self) -> float:
        """The time from the regression's first SSB to its last."""
        return self._ssbs[-1][0] - self._ssbs[0][0]

    def add(self, period: int, start: float, snr_db: float, channel: IQ) -> None:
        """Add the SSB of this 20 ms period, at stream index `start`, with its (240,) channel.

        Fading echoes move the timing smoothly, by up to their delay spread. The channel's change
        since the first SSB tells how far that may have gone.
        """
        channel = channel / np.float32(np.linalg.norm(channel) + 1e-30)
        below, above = channel[:-1], channel[1:]
        steps = above - below * np.exp(1j * np.angle(np.vdot(below, above)))
        spread_s = float(np.linalg.norm(steps)) / (2 * math.pi * self._scs_hz)
        noise_share = _FALSE_PATH_POWER * 10 ** (-snr_db / 10)
        if self._first is None:
            self._first = channel, spread_s, noise_share
        first, first_spread_s, first_noise_share = self._first
        decorrelation = 1 - float(abs(np.vdot(first, channel))) ** 2
        change = math.sqrt(max(decorrelation - noise_share - first_noise_share, 0))
        due_s, weight = period * PERIOD_S, 10 ** (min(snr_db, _MAX_WEIGHT_DB) / 10)
        wander_s = change * max(spread_s, first_spread_s)
        self._ssbs.append((due_s, start / self._rate - due_s, weight, wander_s))

    def error(self) -> Ppm | None:
        """The sample clock's error with its uncertainty, or None before the second SSB."""
        if (count := len(self._ssbs)) < 2:
            return None
        due_s, late_s, weights, wander_s = np.array(self._ssbs).T
        due_s, late_s = (each - np.average(each, weights=weights) for each in (due_s, late_s))
        slope = (weights * due_s) @ late_s / ((weights * due_s) @ due_s)
        scatter_s = _PAIR_SCATTER_S
        if count > 2:
            squares = np.average(np.square(late_s - slope * due_s), weights=weights)
            scatter_s = max(math.sqrt(squares * count / (count - 2)), _MIN_SCATTER_S)
        scatter_s = max(scatter_s, _TIMING_NOISE / self._scs_hz / math.sqrt(weights.mean()))
        scatter_s = max(scatter_s, _WANDER_SHARE * float(wander_s.max()))
        # Echoes take turns at being the strongest, so the scatter does not average out. One such
        # turn, halfway, tilts the line by six times its scatter over the span.
        return Ppm(float(slope) * 1e6, 6e6 * scatter_s / self.span_s)


def nominal_frequency(
    carrier: CarrierEstimate, tuning: Tuning, clock: Ppm | None
) -> NominalFrequency:
    """Decide an SSB's nominal frequency, given the sample clock's error `clock`.

    Raster points can be closer together than a crystal's error, so the timing decides. Without the
    radio's frequency, the nearest multiple of 15 kHz counts as the offset.
    """
    given_hz = tuning.offset_hz
    timed = None  # the tuning's error, as the timing predicts it
    if clock:
        timed = Ppm(clock.value - tuning.clock_ppm, clock.uncertainty + _STATION_PPM)
    if not (centre_hz := tuning.centre_hz):
        nearest_hz = 15_000 * round(carrier.offset_hz / 15_000)
        return NominalFrequency(nearest_hz if given_hz is None else given_hz, None, _stated(timed))
    received_hz = centre_hz + carrier.offset_hz * (1 + tuning.clock_ppm * 1e-6)
    hz_per_ppm, grid_hz = received_hz * 1e-6, bands.grid_hz(received_hz)
    reach_hz = 1.1 * MAX_PPM * hz_per_ppm + carrier.scs_hz / 4
    if given_hz is None:
        points: list[float] = [*bands.raster(received_hz - reach_hz, received_hz + reach_hz)]
    else:
        points = [centre_hz + given_hz]
    expected_hz, slack_hz = received_hz, reach_hz
    if clock and timed:
        expected_hz += timed.value * hz_per_ppm
        slack_hz = (clock.uncertainty + _DRIFT_PPM) * hz_per_ppm + carrier.uncertainty_hz

    def misfit(point: float) -> float:
        """A cost with heavy tails, so that neither the phase step nor the timing decides alone."""
        apart_ppm = abs(point - expected_hz) / hz_per_ppm
        return min(carrier.step_misfit(point), 5) ** 2 + 4 * math.log1p(apart_ppm / 2)

    def uncertainty_hz(point: float) -> float:
        """0 once the timing allows no other NR-ARFCN."""
        farthest_hz = abs(point - expected_hz) + slack_hz
        return 0 if farthest_hz < grid_hz and abs(point - expected_hz) <= slack_hz else farthest_hz

    nearest_hz = grid_hz * round(expected_hz / grid_hz)
    in_step = [
        point
        for point in points
        if given_hz is not None or carrier.step_misfit(point) < _MAX_STEP_SIGMAS
    ]
    allowed = [point for point in points if abs(point - expected_hz) <= slack_hz]
    # A raster point that the timing allows.
    if likely := [each for each in allowed if each in in_step or not uncertainty_hz(each)]:
        point = min(likely, key=misfit)
        if timed and not uncertainty_hz(point):
            uncertainty_ppm = carrier.uncertainty_hz / hz_per_ppm + _STATION_PPM
            if (
                uncertainty_ppm < timed.uncertainty + _DRIFT_PPM
            ):  # the carrier tells the error as it is now
                timed = Ppm((point - received_hz) / hz_per_ppm, uncertainty_ppm)
        return NominalFrequency(point - centre_hz, uncertainty_hz(point), _stated(timed))
    # A raster point that the timing rules out means that tuning and clock have different errors.
    is_channel = (
        abs(nearest_hz - expected_hz) <= slack_hz
        and carrier.step_misfit(nearest_hz) < _MAX_STEP_SIGMAS
    )
    if in_step and not is_channel and slack_hz < grid_hz / 2:
        point = min(in_step, key=misfit)
        return NominalFrequency(
            point - centre_hz, uncertainty_hz(point), None, (point - received_hz) / hz_per_ppm
        )
    # Otherwise the SSB lies off the raster.
    return NominalFrequency(nearest_hz - centre_hz, uncertainty_hz(nearest_hz), _stated(timed))


def consensus(errors: Iterable[Ppm]) -> Ppm | None:
    """The median of the best-known errors, since a private base station's clock can be off."""
    errors = [*errors]
    if not errors:
        return None
    least = min(each.uncertainty for each in errors)
    best = [each for each in errors if each.uncertainty <= 3 * least]
    value = statistics.median(each.value for each in best)
    return _stated(Ppm(value, min(abs(each.value - value) + each.uncertainty for each in best)))


def as_figures(error: Ppm | None) -> dict[str, float | None]:
    """The summary's `ppm` and `ppm_uncertainty`, with the uncertainty rounded up."""
    if not error:
        return {"ppm": None, "ppm_uncertainty": None}
    uncertainty = math.ceil(100 * error.uncertainty) / 100
    return {"ppm": round(error.value, 2) + 0.0, "ppm_uncertainty": uncertainty}


def _stated(error: Ppm | None) -> Ppm | None:
    """The error, if it is known well enough to be shown."""
    return error if error and error.uncertainty <= MAX_UNCERTAINTY_PPM else None
