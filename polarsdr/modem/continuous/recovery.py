"""Carrier phase and symbol timing recovery, on matched-filter output at 4 samples per symbol."""

import numpy as np
from numpy.typing import NDArray

from polarsdr.modem.continuous.carrier_search import SAMPLES_PER_SYMBOL
from polarsdr.modem.continuous.tracker import PhaseModel, PhaseTracker
from polarsdr.modem.dsp.history import History, MovingMean
from polarsdr.modem.dsp.iq import phasors

_TINY = 1e-100  # so that silence gives zeros, and no division by zero


class PhaseRecovery:
    """Rotates BPSK onto the real axis, `DELAY` samples late. The 180° ambiguity remains."""

    _SYMBOLS = 8  # in a step of the tracker
    _STEP = _SYMBOLS * SAMPLES_PER_SYMBOL
    _HALF_WINDOW, _LAG = 6, 16  # steps: half the level's averaging, and the smoother's lag
    # The squared signal's rates. They cover what the search cannot follow: an unsteady oscillator,
    # or a receiver that is retuned in steps.
    _MODEL = PhaseModel(
        max_rate=2 * 0.024 * _SYMBOLS,
        rate_spacing=2 * 0.002 * _SYMBOLS,
        rate_change=0.04,
        rate_jump=0.015,
        jump=1e-5,
    )
    _SHARES = 0.3, 0.87  # of the power that is signal, at Es/N0 = −4 and 8 dB
    DELAY = (_HALF_WINDOW + _LAG) * _STEP + _STEP // 2

    def __init__(self, samples_per_call: int) -> None:
        self._tracker = PhaseTracker(self._MODEL, samples_per_call // self._STEP, self._LAG)
        self._power = MovingMean(self._HALF_WINDOW)
        self._coherence = MovingMean(self._HALF_WINDOW)
        self._squares = History(self._HALF_WINDOW, np.complex128)
        self._samples = History(self.DELAY, np.complex128)
        self._fractions = (np.arange(self._STEP) + 0.5) / self._STEP

    def process(self, samples: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """Take whole steps, up to `samples_per_call` samples, and return as many."""
        steps = samples.reshape(-1, self._STEP)
        power = self._power.process((steps.real**2 + steps.imag**2).sum(axis=1)) + _TINY
        squares = self._squares.before((steps * steps).sum(axis=1))
        # Adjacent steps agree in phase as far as they are signal. The stronger it is, the more a
        # squared symbol counts (twice its mean over its variance), and the faster we follow.
        products = (squares[1:] * squares[:-1].conj())[-len(steps) :]
        share = (np.sqrt(abs(self._coherence.process(products))) / power).clip(*self._SHARES)
        weights = self._SYMBOLS * share / (1 - share**2)
        doubled = self._tracker.process(weights * squares[: len(steps)] / power)
        phases = doubled[:-1, None] + (doubled[1:] - doubled[:-1])[:, None] * self._fractions
        return self._samples.delay(samples) * phasors(-0.5 * phases.ravel())


class TimingRecovery:
    """Samples a signal on the real axis at its symbols' centres, at most `DELAY` samples late."""

    _SYMBOLS = 32  # in a step of the tracker
    _STEP = _SYMBOLS * SAMPLES_PER_SYMBOL
    _HALF_WINDOW, _LAG = 2, 16  # steps: half the level's averaging, and the smoother's lag
    # It covers a symbol clock that is 5,000 ppm off, with a margin.
    _MODEL = PhaseModel(
        max_rate=6500e-6 * _SYMBOLS,
        rate_spacing=325e-6 * _SYMBOLS,
        rate_change=0.002,
        rate_jump=0,
        jump=1e-4,
    )
    _MAX_ESN0 = 4.0  # beyond this, pulses that differ from the filter matter more than noise
    DELAY = (_HALF_WINDOW + _LAG + 1) * _STEP

    def __init__(self, samples_per_call: int) -> None:
        steps = samples_per_call // self._STEP
        self._tracker = PhaseTracker(self._MODEL, steps, self._LAG)
        self._in_phase_power = MovingMean(self._HALF_WINDOW)
        self._noise_power = MovingMean(self._HALF_WINDOW)
        self._unweighted = History(self._HALF_WINDOW * self._STEP, np.float64)
        self._samples = History(self.DELAY, np.float64)
        self._powers = History(self._LAG + 1, np.float64)
        self._esn0s = History(self._LAG + 1, np.float64)
        self._step_starts = self._SYMBOLS * np.arange(steps + 1)
        self._step_centres = self._STEP * (np.arange(steps + 1) + 0.5)
        self._symbol_clock = 1j ** np.arange(self._STEP) * 2 / SAMPLES_PER_SYMBOL

    def process(self, samples: NDArray[np.complex128]) -> tuple[NDArray, NDArray, NDArray]:
        """Take whole steps. Returns symbols of about unit power, their times and linear Es/N0.

        The times are fractional indices of the delayed samples.
        """
        steps = samples.reshape(-1, self._STEP)
        power = self._in_phase_power.process((steps.real**2).mean(axis=1))
        noise = self._noise_power.process((steps.imag**2).mean(axis=1)) + _TINY
        signal = np.maximum(power - noise, 0)

        # The likelihood of a timing is the sum of log cosh(LLR / 2) over its sampling instants.
        gains = np.sqrt(signal) / np.maximum(noise, signal / (2 * self._MAX_ESN0))
        halves = abs(self._unweighted.delay(samples.real)).reshape(-1, self._STEP) * gains[:, None]
        halves = np.minimum(halves, 30).astype(np.float32)
        log_cosh = halves + np.log(1 + np.exp(-2 * halves))
        timing_phase = self._tracker.process((log_cosh * self._symbol_clock).sum(axis=1))

        count = len(timing_phase)
        starts, centres = self._step_starts[:count], self._step_centres[:count]
        ends = np.floor(-timing_phase[[0, -1]]) + starts[[0, -1]] + 1
        times = np.interp(np.arange(*ends), starts - timing_phase, centres)
        values = _cubic(self._samples.before(samples.real), times)
        power = np.interp(times, centres, self._powers.before(power)[:count])
        esn0 = np.interp(times, centres, self._esn0s.before(signal / noise / 2)[:count])
        return values / np.sqrt(power + _TINY), times, esn0


def _cubic(samples: NDArray[np.float64], times: NDArray[np.float64]) -> NDArray[np.float64]:
    """Cubic Lagrange interpolation at fractional indices."""
    whole = times.astype(np.intp)
    t = times - whole
    a, b, c, d = (samples[whole + tap] for tap in (-1, 0, 1, 2))
    return b + t * (c - b + (t - 1) * ((2 - t) * (a - 2 * b + c) + (1 + t) * (b - 2 * c + d)) / 6)
