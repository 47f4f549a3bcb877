"""Carrier frequency recovery for BPSK, from the spectral line that squaring leaves at twice it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from polarsdr.base import isa
from polarsdr.modem.dsp.history import History
from polarsdr.modem.dsp.iq import phasors

SAMPLES_PER_SYMBOL = 4
HOP = 128 * SAMPLES_PER_SYMBOL  # samples from one estimate to the next
_WINDOW = 4 * HOP
_LAG = 2  # hops of look-ahead before an estimate is final
_HALF_RANGE = round(
    2 * 0.54 * _WINDOW / SAMPLES_PER_SYMBOL
)  # bins: a little over half the symbol rate
_DRIFT_STEP = 2  # bins a hop from one drift to the next, which loses at most 1 dB
# Transition costs, in units of the noise in a bin: for a step of one bin, a step in drift, and a
# jump to anywhere. Higher ones hold a weaker carrier, and take up a new burst later.
_BIN_STEP_COST, _DRIFT_STEP_COST, _JUMP_COST = 1.5, 2.0, 24.0
_LINE_THRESHOLD = 18.0  # in the same units; noise alone reaches about 11
_AGC_BLOCK = 64  # samples that share a gain
_HURRIED_TONE_INTERVAL = 8  # under overload, calls between tests for tones, while there are none
# Bins above this many times the signal's level are clipped as tones, if they hold over a tenth of
# the power. Lower limits would clip the signal's own peaks.
_TONE_CEILING, _TONE_FREE_SHARE = 6, 0.9
_TAPER = np.sqrt(np.hanning(_WINDOW)).astype(np.float32)  # squaring makes it a Hann window


class CarrierSearch:
    """Removes the carrier's frequency from samples at 4 per symbol, `DELAY` samples late.

    Each hop has a spectrum of the squared signal for every trial drift. The Viterbi algorithm joins
    them into a track, so that a weak carrier is held while a new burst is taken up at once.
    """

    DELAY = (_WINDOW - HOP) // 2 + _LAG * HOP

    def __init__(self, max_drift: float) -> None:
        """`max_drift` is in symbol rates per symbol."""
        bins_per_hop = 2 * max_drift / SAMPLES_PER_SYMBOL**2 * HOP * _WINDOW
        reach = round(bins_per_hop / _DRIFT_STEP)
        shifts = _DRIFT_STEP * np.arange(-reach, reach + 1, dtype=np.intp)
        times = np.arange(_WINDOW) - (_WINDOW - 1) / 2
        self._chirps = phasors(-shifts[:, None] / (HOP * _WINDOW) * times**2 / 2)
        self._normalised = History(_WINDOW - HOP, np.complex64)
        self._samples = History(self.DELAY, np.complex64)
        self._trellis = isa.load("modem.continuous.trellises").CarrierTrellis(
            shifts, 2 * _HALF_RANGE + 1, _LAG, _BIN_STEP_COST, _DRIFT_STEP_COST, _JUMP_COST
        )
        self._phase = 0.0
        self.hurried, self._calls_to_tone_test = False, 0

    def process(self, samples: NDArray[np.complex64]) -> tuple[NDArray[np.complex64], NDArray]:
        """Take whole hops of samples. Returns as many at 0 Hz, and each one's cycles per sample."""
        normalised = self._normalised.before(_normalised(samples))
        windows = sliding_window_view(normalised, _WINDOW)[::HOP] * _TAPER
        powers = self._line_powers(windows)
        self._calls_to_tone_test -= 1
        if not self.hurried or self._calls_to_tone_test <= 0:
            self._reject_tones(windows, powers)
        track = np.empty((len(powers), 2))
        self._trellis.follow(powers, track)

        bins, shifts = track[:, :1] - _HALF_RANGE, track[:, 1:]
        frequencies = (bins + shifts * (np.arange(HOP) / HOP - 0.5)).ravel() / (2 * _WINDOW)
        phases = self._phase + frequencies.cumsum()
        self._phase = phases[-1] % 1
        return self._samples.delay(samples) * phasors(-phases), frequencies

    def _reject_tones(self, windows: NDArray, powers: NDArray[np.float32]) -> None:
        """Replace `powers` where a line remains once tones are clipped.

        An interfering tone leaves a line too. But a preamble can consist of tones alone.
        """
        hops, without_tones = _without_tones(windows)
        self._calls_to_tone_test = 0 if len(hops) else _HURRIED_TONE_INTERVAL
        if len(hops):
            others = self._line_powers(without_tones)
            clear = others.max(axis=(1, 2)) > _LINE_THRESHOLD
            powers[hops[clear]] = others[clear]

    def _line_powers(self, windows: NDArray) -> NDArray[np.float32]:
        """(hops, drifts, bins) powers of the squared signal, over each hop's mean."""
        spectra = np.fft.fft((windows * windows)[:, None] * self._chirps)
        magnitudes = np.concatenate(
            [abs(spectra[..., -_HALF_RANGE:]), abs(spectra[..., : _HALF_RANGE + 1])], 2
        )
        powers = np.square(magnitudes, dtype=np.float32)
        powers /= powers.mean(axis=(1, 2), keepdims=True) + 1e-20
        return powers


def _without_tones(windows: NDArray) -> tuple[NDArray[np.intp], NDArray]:
    """The indices of the windows with much power in tones, and those windows with them clipped."""
    spectra = np.fft.fft(windows)
    powers = abs(spectra) ** 2
    rank = round(0.85 * _WINDOW)  # among the bins of the signal, which fills a quarter of them
    ceilings = _TONE_CEILING * np.partition(powers, rank)[:, rank, None] + 1e-9
    hops = np.flatnonzero(
        np.minimum(powers, ceilings).sum(axis=1) < _TONE_FREE_SHARE * powers.sum(axis=1)
    )
    return hops, np.fft.ifft(spectra[hops] / np.sqrt(np.maximum(powers[hops] / ceilings[hops], 1)))


def _normalised(samples: NDArray[np.complex64]) -> NDArray[np.complex64]:
    """Normalise each block's power, so that neither a click nor a strong burst hides a weak one."""
    blocks = samples.astype(np.complex128).reshape(-1, _AGC_BLOCK)
    power = (blocks.real**2 + blocks.imag**2).mean(axis=1, keepdims=True)
    return (blocks * (power + 1e-100) ** -0.5).astype(np.complex64).ravel()
