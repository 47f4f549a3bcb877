"""Finds out what a band holds in which no 5G cell was decoded."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from polarsdr.modem.dsp.iq import IQ, phasors
from polarsdr.nr.beam import BeamTracker
from polarsdr.nr.beam_list import BeamList
from polarsdr.nr.cell_search import CellSearch
from polarsdr.nr.crystal import Tuning
from polarsdr.nr.jobs import decode_all
from polarsdr.nr.ofdm import Capture

_LTE_SCS_HZ, _LTE_PERIOD_S, _LTE_ROOTS = 15_000, 0.005, (25, 29, 34)  # TS 36.211, clause 6.11.1
_LTE_WINDOWS = 225  # FFT windows in a period: three for each useful symbol time
_LTE_PRODUCTS = 60  # of adjacent subcarriers in LTE's PSS, which has 62 and a gap in the middle
# By the number of periods summed, in each of which noise gives 1. Set for at most one false alarm
# in 10,000 captures.
_LTE_THRESHOLDS = {1: 26.0, 2: 30.0, 3: 34.0, 4: 38.0}
_SPECTRUM_BINS, _MIN_SPECTRA = 64, 200  # the average must be smooth against the next limit
_SIGNAL_OVER_NOISE = 2.0  # a power ratio, more than the ripple of a radio's filter


class NoCellDiagnosis:
    """Evidence of why no cell was found.

    - `saw_pss`: a 5G PSS was detected beyond chance.
    - `is_mirrored`: a MIB decodes from the complex conjugate, so I and Q are swapped.
    - `has_lte`: an LTE PSS was detected.
    - `has_signal`: some part of the spectrum stands above the noise.
    """

    def __init__(self, rate: float, spacings: Sequence[int]) -> None:
        self.rate, self._spacings = rate, spacings
        self.saw_pss = self.is_mirrored = self.has_lte = self.has_signal = False
        self._kept: tuple[Capture, Tuning] | None = None

    def keep(self, capture: Capture, tuning: Tuning) -> None:
        """Copy the latest samples that were searched, for `examine`."""
        self._kept = replace(capture, samples=capture.samples.copy()), tuning

    def examine(self, depth: str) -> None:
        """Test the kept samples. `depth` is that of `CellSearch.find` on their mirror image."""
        if not self._kept:
            return
        (capture, tuning), self._kept = self._kept, None
        self.is_mirrored = self.is_mirrored or self._has_mirrored_cell(capture, tuning, depth)
        self.has_lte = self.has_lte or _has_lte(capture)
        self.has_signal = self.has_signal or _has_signal(capture)

    def _has_mirrored_cell(self, capture: Capture, tuning: Tuning, depth: str) -> bool:
        mirrored = replace(capture, samples=capture.samples.conj(), dc=capture.dc.conjugate())
        finder = CellSearch(self.rate, self._spacings, tuning.centre_hz, tuning.offset_hz)
        for detected in finder.find(mirrored, depth):
            beam = BeamTracker(detected, self.rate, tuning, BeamList(self.rate), 0.0)
            decode_all(beam.receive(mirrored))
            if beam.record:
                return True
        return False


def _has_lte(capture: Capture) -> bool:
    """Detect LTE's PSS at any frequency, by differential correlation over the subcarriers."""
    size, period = round(capture.rate / _LTE_SCS_HZ), _LTE_PERIOD_S * capture.rate
    periods = min(max(int((len(capture.samples) - size) / period), 1), 4)
    if size < 64 or len(capture.samples) < size:
        return False
    templates = np.fft.fft(_lte_pss_differences(), size).conj().astype(np.complex64)[:, None]
    for half in range(2):  # with and without a shift of half a subcarrier
        mixer = phasors(-0.5 * half / size * np.arange(size))
        for window in range(_LTE_WINDOWS):
            firsts = np.round(period * (window / _LTE_WINDOWS + np.arange(periods))).astype(int)
            if firsts[-1] + size > len(capture.samples):
                break
            part = capture.samples[firsts[:, None] + np.arange(size)] - np.complex64(capture.dc)
            values = np.fft.fft(part * mixer)
            values /= np.abs(values) + np.float32(1e-30)
            differences = np.roll(values, -1, axis=1) * values.conj()
            powers = np.square(np.abs(np.fft.ifft(np.fft.fft(differences) * templates))).sum(axis=1)
            if powers.max() > _LTE_PRODUCTS * _LTE_THRESHOLDS[periods]:
                return True
    return False


def _has_signal(capture: Capture) -> bool:
    """Whether a part of the spectrum stands out, leaving out DC and the band's edges."""
    count = len(capture.samples) // _SPECTRUM_BINS
    if count < _MIN_SPECTRA:
        return False
    pieces = capture.samples[: count * _SPECTRUM_BINS].reshape(count, -1) - capture.dc
    powers = np.square(np.abs(np.fft.fft(pieces * np.hanning(_SPECTRUM_BINS)))).mean(axis=0)
    inner = powers[np.r_[2:24, -23:-1]]
    return bool(inner.max() > _SIGNAL_OVER_NOISE * np.quantile(inner, 0.25))


@cache
def _lte_pss_differences() -> IQ:
    """(3, 62) products of adjacent subcarriers of LTE's Zadoff-Chu sequences."""
    numbers = np.arange(63)
    sequences = phasors(-np.outer(_LTE_ROOTS, numbers * (numbers + 1)) / 126)
    sequences[:, 31] = 0  # the carrier's own subcarrier is empty
    return sequences[:, 1:] * sequences[:, :-1].conj()
