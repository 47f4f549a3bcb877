"""Finds places in time and frequency at which a PSS may be."""

import math
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from polarsdr.modem.dsp.iq import IQ, phasors
from polarsdr.nr.ofdm import PERIOD_S, Capture
from polarsdr.nr.sequences import pss

_SEGMENT = 8  # symbols' bodies
_BINS, _TIMES = 128 * _SEGMENT, 192 * _SEGMENT
_PARTS = 8  # of a symbol, in which energy is measured
_MOST_LEADS = 40
_STEPS_THRESHOLD = 21.0
_THRESHOLDS = {
    1: 8.5,
    2: 11.0,
    3: 13.5,
    4: 15.5,
}  # by the periods that are added; noise gives 1 each


class Lead(NamedTuple):
    strength: float
    start: float  # of the PSS's body, in samples
    offset_hz: float  # of the block's centre
    sector: int
    periods: int = 1  # that it takes to see it


def reach_hz(rate: float, scs_hz: int) -> float:
    """How far from the centre a block may be, with nearly all of its PSS in the band."""
    return rate / 2 - 60 * scs_hz


def strong_leads(capture: Capture, scs_hz: int) -> Iterator[Lead]:
    """Tries all frequencies at once, by the steps from each subcarrier to the next.

    Those need no exact timing, but a signal above the noise. Each lead is then only rough.
    """
    size = round(capture.rate / scs_hz)
    if len(capture.samples) < size:
        return
    windows = sliding_window_view(capture.samples, size)[:: size // 2]
    templates = np.fft.fft(_pss_steps(), size).conj().astype(np.complex64)[:, None]
    for half in range(2):  # of a subcarrier
        mixer = phasors(-0.5 * half / size * np.arange(size))
        for first in range(0, len(windows), 64):
            part = (windows[first : first + 64] - np.complex64(capture.dc)) * mixer
            values = np.fft.fft(part)
            values /= np.abs(values) + np.float32(1e-30)  # so that the threshold holds at any level
            steps = np.roll(values, -1, axis=1) * values.conj()
            sums = np.fft.ifft(np.fft.fft(steps) * templates)
            sizes = np.abs(sums)
            for sector, row in np.argwhere(sizes.max(axis=2) ** 2 > 126 * _STEPS_THRESHOLD):
                low = int(sizes[sector, row].argmax())
                late = -np.angle(sums[sector, row, low]) / (2 * np.pi) * size
                centre = (low + 64 + size // 2) % size - size // 2 + 0.5 * half
                start = capture.origin + (first + row) * (size // 2) + late
                strength = sizes[sector, row, low] ** 2 / 126
                yield Lead(float(strength), start, centre * capture.rate / size, int(sector))


class Correlator:
    """Correlates with the three PSS at any frequency, and adds up whole periods.

    `clock` is how much faster the sample clock runs, as a share.
    """

    def __init__(self, capture: Capture, scs_hz: int, periods: int = 1, clock: float = 0) -> None:
        self._capture, self._periods = capture, periods
        self._size = size = round(_SEGMENT * capture.rate / scs_hz)
        self._hop = size - math.ceil(size / _SEGMENT)
        period = PERIOD_S * capture.rate * (1 + clock)
        span = len(capture.samples) - round((periods - 1) * period)
        firsts = np.arange(0, max(span - size // _SEGMENT, 1), self._hop)
        self._spectra = np.empty((periods, len(firsts), size), np.complex64)
        for number, row in np.ndindex(periods, len(firsts)):
            part = capture.samples[firsts[row] + round(number * period) :][:size]
            self._spectra[number, row] = np.fft.fft(part - np.complex64(capture.dc), size)
        self._templates = _templates(capture.rate / size / scs_hz)
        self._scales: tuple[int, NDArray] | None = None

    def leads(self, offset_hz: float, most: int = 8) -> list[Lead]:
        rate, size = self._capture.rate, self._size
        centre = round(offset_hz / rate * size)
        band = self._spectra.take(centre - _BINS // 2 + np.arange(_BINS), axis=2, mode="wrap")
        if not self._scales or abs(self._scales[0] - centre) > 8 * _SEGMENT:
            self._scales = centre, _scales(band)
        scales, valid = self._scales[1], _TIMES - _TIMES // _SEGMENT
        leads: list[Lead] = []
        for sector, template in enumerate(self._templates):
            sums = np.fft.ifft(band * template, _TIMES)[..., :valid]
            powers = np.square(np.abs(sums)).reshape(*scales.shape[:3], -1)
            powers *= scales
            powers = (powers.sum(axis=0) if self._periods > 1 else powers).reshape(-1, valid)
            peaks = powers.max(axis=1)
            for row in np.argsort(-peaks)[:most]:
                # A segment can hold two beams, or two cells.
                while (
                    peaks[row] > _THRESHOLDS[self._periods] and len(leads) < (sector + 1) * 2 * most
                ):
                    place = int(powers[row].argmax())
                    start = self._capture.origin + row * self._hop + place * size / _TIMES
                    strength = float(peaks[row])
                    leads.append(Lead(strength, start, centre * rate / size, sector, self._periods))
                    powers[row, max(place - 24, 0) : place + 24] = 0
                    peaks[row] = powers[row].max() * (powers[row].max() > 25)
        return leads


def sharpened(capture: Capture, scs_hz: int, lead: Lead) -> list[Lead]:
    """A rough lead, by correlation near it."""
    body = capture.rate / scs_hz
    first = max(round(lead.start - 2 * body), capture.origin)
    part = capture.samples[first - capture.origin :][: round(5 * body)]
    correlator = Correlator(Capture(part, first, capture.rate, capture.dc), scs_hz)
    return [each for each in correlator.leads(lead.offset_hz, 1) if each.strength > 20]


def distinct(leads: Sequence[Lead], body: float, scs_hz: int) -> list[Lead]:
    """The strongest first, without those that are only its neighbours in time or frequency."""
    kept: list[Lead] = []
    for lead in sorted(leads, reverse=True)[:600]:
        if not any(
            lead.sector == other.sector
            and abs(lead.start - other.start) < 0.1 * body
            and abs(lead.offset_hz - other.offset_hz) < 1.6 * scs_hz
            for other in kept
        ):
            kept.append(lead)
        if len(kept) == _MOST_LEADS:
            break
    return kept


def _scales(band: IQ) -> NDArray[np.float32]:
    """What makes noise correlate to 1, from the energy of the symbol that starts in each part."""
    powers = np.square(np.abs(np.fft.ifft(band))).reshape(*band.shape[:2], _SEGMENT * _PARTS, -1)
    energies = sliding_window_view(powers.sum(axis=3), _PARTS + 1, axis=2).mean(axis=3) * _PARTS
    floor = 1e-4 * energies.max(axis=2, keepdims=True) + np.float32(1e-30)
    return (128 * (_TIMES / _BINS) ** 2 / (energies + floor))[..., None]


@lru_cache(maxsize=4)
def _templates(bin_width: float) -> IQ:
    """Each PSS's spectrum, conjugated, for a symbol of unit energy."""
    apart = bin_width * (np.arange(_BINS) - _BINS // 2)[:, None] - (np.arange(127) - 64)
    spectra = (np.sinc(apart) * np.exp(-1j * np.pi * apart) @ np.array([*map(pss, range(3))]).T).T
    spectra /= np.sqrt(np.mean(np.abs(spectra) ** 2, axis=1, keepdims=True))
    return spectra.conj().astype(np.complex64)


@cache
def _pss_steps() -> NDArray[np.float32]:
    return np.array([pss(sector)[1:] * pss(sector)[:-1] for sector in range(3)])
