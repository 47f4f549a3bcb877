"""A channel model: noise, frequency and clock errors, fading, echoes and interference."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from polarsdr.base import checks
from polarsdr.modem.dsp.history import History
from polarsdr.modem.dsp.iq import IQ, as_iq, floats, phasors
from polarsdr.modem.dsp.resample import lowpass_resampler

_FADING_PATHS = 16  # sinusoids. More come closer to Rayleigh's statistics, and cost more


@dataclass(frozen=True)
class Impairment:
    """The settings of a `Channel`. The defaults leave the signal as it is."""

    esn0_db: float | None = None  # white noise, against the signal's mean power
    offset_hz: float = 0.0
    drift_hz_per_s: float = 0.0
    clock_ppm: float = 0.0  # how much faster the sender's clock runs
    phase_noise_deg: float = 0.0  # the random walk's standard deviation over one symbol
    gain_db: float = 0.0  # on signal, noise and DC alike
    dc: float = 0.0  # its amplitude over the signal's
    fading_hz: float = 0.0  # the largest Doppler shift of flat fading; 0 for none
    rician_k_db: float | None = None  # the direct path over the scattered ones; None for Rayleigh
    echo_db: float | None = None  # an echo's power over the direct signal's
    echo_symbols: float = 2.0  # how late it comes
    interferer_db: float | None = None  # a bare carrier's power over the signal's
    interferer_hz: float = 0.0  # from the centre
    impulse_rate: float = 0.0  # the share of the samples that an impulse hits
    impulse_db: float = 40.0  # its power over the signal's

    def __post_init__(self) -> None:
        for name, low, high in [
            ("esn0_db", -100, 200),
            ("offset_hz", -math.inf, math.inf),
            ("drift_hz_per_s", -math.inf, math.inf),
            ("clock_ppm", -50_000, 50_000),
            ("phase_noise_deg", 0, 360),
            ("gain_db", -200, 200),
            ("dc", 0, 1e6),
            ("fading_hz", 0, math.inf),
            ("rician_k_db", -100, 100),
            ("echo_db", -100, 20),
            ("echo_symbols", 0, 100),
            ("interferer_db", -100, 100),
            ("interferer_hz", -math.inf, math.inf),
            ("impulse_rate", 0, 1),
            ("impulse_db", -100, 100),
        ]:
            if getattr(self, name) is not None:
                checks.real(name, getattr(self, name), low, high)
        if self.rician_k_db is not None and not self.fading_hz:
            raise ValueError("rician_k_db describes fading, so it needs fading_hz too")


class Channel:
    """Impairs a stream of IQ. A seed gives the same output however the stream is cut.

    The rates are in samples and symbols per second. `signal_power` is the input's mean power while
    it is on; the default is the transmitter's.
    """

    def __init__(
        self,
        sample_rate: float,
        symbol_rate: float,
        impairment: Impairment,
        seed: int = 0,
        signal_power: float = 0.25,
    ) -> None:
        self._rate, self._impairment = sample_rate, impairment
        sps = sample_rate / symbol_rate
        setup, self._walk_rng, self._noise_rng, self._impulse_rng = (
            np.random.default_rng([seed, stream]) for stream in range(4)
        )
        self._amplitude = math.sqrt(signal_power)
        self._clock = None
        if impairment.clock_ppm:
            self._clock = lowpass_resampler(1 + impairment.clock_ppm * 1e-6, 0.44, 0.56)
        self._walk_step = impairment.phase_noise_deg / 360 / math.sqrt(sps)
        self._walk = 0.0  # in cycles
        self._index = 0
        self._dc = np.complex64(impairment.dc * math.sqrt(signal_power) * phasors(setup.random()))
        self._noise_rms = 0.0
        if impairment.esn0_db is not None:
            self._noise_rms = math.sqrt(signal_power * sps / 2 / 10 ** (impairment.esn0_db / 10))
        # Clarke's model: paths of equal strength and random phase, arriving from all around.
        angles = 2 * np.pi * (np.arange(_FADING_PATHS) + 0.25) / _FADING_PATHS
        self._paths = list(
            zip(impairment.fading_hz * np.cos(angles), setup.random(_FADING_PATHS), strict=True)
        )
        self._echo = History(max(round(impairment.echo_symbols * sps), 1), np.complex64)
        self._echo_phasor = phasors(setup.random())

    def process(self, samples: ArrayLike) -> IQ:
        """Impair (samples,) of IQ. With a clock error, the output's length differs."""
        return self._impair(self._clock.process(samples) if self._clock else as_iq(samples))

    def flush(self) -> IQ:
        """Return the samples that the clock error's resampler still holds."""
        return self._impair(self._clock.flush() if self._clock else np.empty(0, np.complex64))

    def _impair(self, samples: IQ) -> IQ:
        impairment, count = self._impairment, len(samples)
        if not count:
            return samples
        seconds = np.arange(self._index, self._index + count) / self._rate
        self._index += count
        if impairment.echo_db is not None:
            strength = np.complex64(10 ** (impairment.echo_db / 20) * self._echo_phasor)
            samples = samples + self._echo.delay(samples) * strength
        if impairment.fading_hz:
            samples = samples * self._fading(seconds)
        if impairment.offset_hz or impairment.drift_hz_per_s or self._walk_step:
            cycles = seconds * (impairment.offset_hz + impairment.drift_hz_per_s / 2 * seconds)
            samples = samples * phasors(cycles + self._phase_walk(count))
        if self._noise_rms:
            noise = self._noise_rng.standard_normal(2 * count, np.float32)
            samples = samples + (noise * np.float32(self._noise_rms)).view(np.complex64)
        if impairment.interferer_db is not None:
            amplitude = np.float32(self._amplitude * 10 ** (impairment.interferer_db / 20))
            samples = samples + amplitude * phasors(seconds * impairment.interferer_hz)
        if impairment.impulse_rate:
            draws = self._impulse_rng.random(count) / impairment.impulse_rate
            amplitude = np.float32(self._amplitude * 10 ** (impairment.impulse_db / 20))
            samples = samples + np.where(draws < 1, amplitude * phasors(draws), np.complex64(0))
        gain = np.float32(10 ** (impairment.gain_db / 20))
        return (floats(samples + self._dc) * gain).view(np.complex64)

    def _phase_walk(self, count: int) -> np.ndarray | float:
        if not self._walk_step:
            return 0.0
        steps = self._walk_step * self._walk_rng.standard_normal(count)
        steps[0] += self._walk
        walk = steps.cumsum()
        self._walk = walk[-1]
        return walk

    def _fading(self, seconds: np.ndarray) -> IQ:
        k_db = self._impairment.rician_k_db
        direct = 0.0 if k_db is None else 1 / (1 + 10 ** (-k_db / 10))
        scattered = sum(phasors(shift_hz * seconds + phase) for shift_hz, phase in self._paths)
        return as_iq(math.sqrt(direct) + math.sqrt((1 - direct) / _FADING_PATHS) * scattered)
