"""What a band holds in which no cell was found."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from polarsdr.modem.dsp.iq import IQ, phasors
from polarsdr.nr.beam import Beam
from polarsdr.nr.crystal import Tuning
from polarsdr.nr.finder import Finder
from polarsdr.nr.jobs import decode_all
from polarsdr.nr.ofdm import Capture
from polarsdr.nr.roster import Roster

_LTE_SCS_HZ, _LTE_PERIOD_S, _LTE_ROOTS = 15_000, 0.005, (25, 29, 34)  # TS 36.211, clause 6.11.1
_LTE_WINDOWS = 225  # in a period: three for each symbol's body
# By the periods that are added. Noise gives 1 in each, and passes in one look of 10,000 at most.
_LTE_THRESHOLDS = {1: 26.0, 2: 30.0, 3: 34.0, 4: 38.0}
_SPECTRUM_BINS, _LEAST_SPECTRA = 64, 200
_SIGNAL_OVER_NOISE = 2.0  # more than the ripple of a radio's filter


class Absence:
    """Gathers the evidence. `saw_pss` means a 5G cell's own, beyond chance."""

    def __init__(self, rate: float, spacings: Sequence[int]) -> None:
        self.rate, self._spacings = rate, spacings
        self.saw_pss = self.is_mirrored = self.has_lte = self.has_signal = False
        self._kept: tuple[Capture, Tuning] | None = None

    def keep(self, capture: Capture, tuning: Tuning) -> None:
        """The latest samples that were searched, for `examine`."""
        self._kept = replace(capture, samples=capture.samples.copy()), tuning

    def examine(self, depth: str) -> None:
        """The mirrored samples get a round of the search of this depth."""
        if not self._kept:
            return
        (capture, tuning), self._kept = self._kept, None
        self.is_mirrored = self.is_mirrored or self._has_mirrored_cell(capture, tuning, depth)
        self.has_lte = self.has_lte or _has_lte(capture)
        self.has_signal = self.has_signal or _has_signal(capture)

    def _has_mirrored_cell(self, capture: Capture, tuning: Tuning, depth: str) -> bool:
        mirrored = replace(capture, samples=capture.samples.conj(), dc=capture.dc.conjugate())
        finder = Finder(self.rate, self._spacings, tuning.centre_hz, tuning.offset_hz)
        for find in finder.find(mirrored, depth):
            beam = Beam(find, self.rate, tuning, Roster(self.rate), 0.0)
            decode_all(beam.receive(mirrored))
            if beam.entry:
                return True
        return False


def _has_lte(capture: Capture) -> bool:
    """Looks for LTE's PSS at all frequencies, by the steps from each subcarrier to the next."""
    size, period = round(capture.rate / _LTE_SCS_HZ), _LTE_PERIOD_S * capture.rate
    periods = min(max(int((len(capture.samples) - size) / period), 1), 4)
    if size < 64 or len(capture.samples) < size:
        return False
    templates = np.fft.fft(_lte_steps(), size).conj().astype(np.complex64)[:, None]
    for half in range(2):  # of a subcarrier
        mixer = phasors(-0.5 * half / size * np.arange(size))
        for window in range(_LTE_WINDOWS):
            firsts = np.round(period * (window / _LTE_WINDOWS + np.arange(periods))).astype(int)
            if firsts[-1] + size > len(capture.samples):
                break
            part = capture.samples[firsts[:, None] + np.arange(size)] - np.complex64(capture.dc)
            values = np.fft.fft(part * mixer)
            values /= np.abs(values) + np.float32(1e-30)
            steps = np.roll(values, -1, axis=1) * values.conj()
            powers = np.square(np.abs(np.fft.ifft(np.fft.fft(steps) * templates))).sum(axis=1)
            if powers.max() > 60 * _LTE_THRESHOLDS[periods]:
                return True
    return False


def _has_signal(capture: Capture) -> bool:
    """Whether a part of the spectrum stands out, apart from its centre and its edges."""
    count = len(capture.samples) // _SPECTRUM_BINS
    if count < _LEAST_SPECTRA:
        return False
    pieces = capture.samples[: count * _SPECTRUM_BINS].reshape(count, -1) - capture.dc
    powers = np.square(np.abs(np.fft.fft(pieces * np.hanning(_SPECTRUM_BINS)))).mean(axis=0)
    inner = powers[np.r_[2:24, -23:-1]]
    return bool(inner.max() > _SIGNAL_OVER_NOISE * np.quantile(inner, 0.25))


@cache
def _lte_steps() -> IQ:
    numbers = np.arange(63)
    sequences = phasors(-np.outer(_LTE_ROOTS, numbers * (numbers + 1)) / 126)
    sequences[:, 31] = 0  # the carrier's own subcarrier is empty
    return sequences[:, 1:] * sequences[:, :-1].conj()
