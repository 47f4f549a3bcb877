"""PSS correlation, which gives an SSB's timing, frequency and N_ID^(2): TS 38.211, 7.4.2.2."""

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

_SEGMENT = 8  # useful symbol times in an overlap-save segment
# A segment's bins that the PSS covers, and its correlation's length: 1.5 times oversampled.
_BINS, _TIMES = 128 * _SEGMENT, 192 * _SEGMENT
_PARTS = 8  # of a symbol, in which energy is measured
_PRODUCTS = 126  # of adjacent subcarriers in a PSS
_WINDOWS_AT_ONCE = 64  # bounds the memory of the differential search
_MAX_RANKED, _MAX_PEAKS = 600, 40  # peaks that are compared, and kept: these bound a round's time
_PEAK_WIDTH = 24  # correlation samples to each side, or an eighth of a symbol
# Thresholds of correlation power, for which noise gives 1 in each period. Lower ones find weaker
# cells, and cost more verification.
_DIFFERENTIAL_THRESHOLD = 21.0
_THRESHOLDS = {1: 8.5, 2: 11.0, 3: 13.5, 4: 15.5}  # by the number of periods summed
_REFINED_THRESHOLD = 20
_SECOND_PEAK_THRESHOLD = 25  # within one segment


class PssPeak(NamedTuple):
    """A peak of the PSS correlation."""

    strength: float  # correlation power; noise gives 1 in each period
    start: float  # the stream index at which the PSS's cyclic prefix ends
    offset_hz: float  # of the SSB's centre
    n_id2: int
    periods: int = 1  # that were summed


def reach_hz(rate: float, scs_hz: int) -> float:
    """How far from the centre an SSB may be with nearly all of its PSS in the band."""
    return rate / 2 - 60 * scs_hz


def differential_peaks(capture: Capture, scs_hz: int) -> Iterator[PssPeak]:
    """Rough peaks at any frequency, from the products of adjacent subcarriers.

    This differential correlation needs no exact timing, but a signal above the noise.
    """
    size = round(capture.rate / scs_hz)
    if len(capture.samples) < size:
        return
    windows = sliding_window_view(capture.samples, size)[:: size // 2]
    templates = np.fft.fft(_pss_differences(), size).conj().astype(np.complex64)[:, None]
    for half in range(2):  # with and without a shift of half a subcarrier
        mixer = phasors(-0.5 * half / size * np.arange(size))
        for first in range(0, len(windows), _WINDOWS_AT_ONCE):
            part = (windows[first : first + _WINDOWS_AT_ONCE] - np.complex64(capture.dc)) * mixer
            values = np.fft.fft(part)
            values /= np.abs(values) + np.float32(1e-30)  # so that the threshold holds at any level
            differences = np.roll(values, -1, axis=1) * values.conj()
            sums = np.fft.ifft(np.fft.fft(differences) * templates)
            magnitudes = np.abs(sums)
            for n_id2, row in np.argwhere(
                magnitudes.max(axis=2) ** 2 > _PRODUCTS * _DIFFERENTIAL_THRESHOLD
            ):
                low = int(magnitudes[n_id2, row].argmax())
                late = -np.angle(sums[n_id2, row, low]) / (2 * np.pi) * size
                centre = (low + 64 + size // 2) % size - size // 2 + 0.5 * half
                start = capture.origin + (first + row) * (size // 2) + late
                strength = magnitudes[n_id2, row, low] ** 2 / _PRODUCTS
                yield PssPeak(float(strength), start, centre * capture.rate / size, int(n_id2))


class PssCorrelator:
    """Correlates with the three PSS by overlap-save, and sums `periods` non-coherently.

    The segments' spectra are taken once, and serve all trial frequencies. `clock` is the sample
    clock's relative error.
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

    def peaks(self, offset_hz: float, max_segments: int = 8) -> list[PssPeak]:
        """The peaks at one trial frequency, from each PSS's `max_segments` best segments."""
        rate, size = self._capture.rate, self._size
        centre = round(offset_hz / rate * size)
        band = self._spectra.take(centre - _BINS // 2 + np.arange(_BINS), axis=2, mode="wrap")
        if not self._scales or abs(self._scales[0] - centre) > 8 * _SEGMENT:
            self._scales = centre, _scales(band)
        scales, valid = self._scales[1], _TIMES - _TIMES // _SEGMENT
        peaks: list[PssPeak] = []
        for n_id2, template in enumerate(self._templates):
            sums = np.fft.ifft(band * template, _TIMES)[..., :valid]
            powers = np.square(np.abs(sums)).reshape(*scales.shape[:3], -1)
            powers *= scales
            powers = (powers.sum(axis=0) if self._periods > 1 else powers).reshape(-1, valid)
            maxima = powers.max(axis=1)
            for row in np.argsort(-maxima)[:max_segments]:
                # A segment can hold two beams, or two cells.
                while (
                    maxima[row] > _THRESHOLDS[self._periods]
                    and len(peaks) < (n_id2 + 1) * 2 * max_segments
                ):
                    lag = int(powers[row].argmax())
                    start = self._capture.origin + row * self._hop + lag * size / _TIMES
                    strength = float(maxima[row])
                    peaks.append(
                        PssPeak(strength, start, centre * rate / size, n_id2, self._periods)
                    )
                    powers[row, max(lag - _PEAK_WIDTH, 0) : lag + _PEAK_WIDTH] = 0
                    maxima[row] = powers[row].max()
                    if maxima[row] <= _SECOND_PEAK_THRESHOLD:
                        break
        return peaks


def refined_peaks(capture: Capture, scs_hz: int, peak: PssPeak) -> list[PssPeak]:
    """Refine a rough peak by coherent correlation near it."""
    fft_size = capture.rate / scs_hz
    first = max(round(peak.start - 2 * fft_size), capture.origin)
    part = capture.samples[first - capture.origin :][: round(5 * fft_size)]
    correlator = PssCorrelator(Capture(part, first, capture.rate, capture.dc), scs_hz)
    return [
        each for each in correlator.peaks(peak.offset_hz, 1) if each.strength > _REFINED_THRESHOLD
    ]


def distinct_peaks(peaks: Sequence[PssPeak], fft_size: float, scs_hz: int) -> list[PssPeak]:
    """The strongest peaks first, without their neighbours in time and frequency."""
    kept: list[PssPeak] = []
    for peak in sorted(peaks, reverse=True)[:_MAX_RANKED]:
        if not any(
            peak.n_id2 == other.n_id2
            and abs(peak.start - other.start) < 0.1 * fft_size
            and abs(peak.offset_hz - other.offset_hz) < 1.6 * scs_hz
            for other in kept
        ):
            kept.append(peak)
        if len(kept) == _MAX_PEAKS:
            break
    return kept


def _scales(band: IQ) -> NDArray[np.float32]:
    """Factors that normalise noise's correlation power to 1, from the local energy."""
    powers = np.square(np.abs(np.fft.ifft(band))).reshape(*band.shape[:2], _SEGMENT * _PARTS, -1)
    energies = sliding_window_view(powers.sum(axis=3), _PARTS + 1, axis=2).mean(axis=3) * _PARTS
    floor = 1e-4 * energies.max(axis=2, keepdims=True) + np.float32(1e-30)
    return (128 * (_TIMES / _BINS) ** 2 / (energies + floor))[..., None]


@lru_cache(maxsize=4)
def _templates(bin_width: float) -> IQ:
    """(3, bins) conjugated PSS spectra of unit energy. `bin_width` is in subcarriers."""
    apart = bin_width * (np.arange(_BINS) - _BINS // 2)[:, None] - (np.arange(127) - 64)
    spectra = (np.sinc(apart) * np.exp(-1j * np.pi * apart) @ np.array([*map(pss, range(3))]).T).T
    spectra /= np.sqrt(np.mean(np.abs(spectra) ** 2, axis=1, keepdims=True))
    return spectra.conj().astype(np.complex64)


@cache
def _pss_differences() -> NDArray[np.float32]:
    """(3, 126) products of adjacent subcarriers of each PSS."""
    return np.array([pss(n_id2)[1:] * pss(n_id2)[:-1] for n_id2 in range(3)])
