"""Lays out the search for frames: its windows in time, its bands in frequency, and its tuner."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from polarsdr.modem.burst.waveform import HALF_BANDWIDTH, Waveform
from polarsdr.modem.dsp.pulse import matched_table, slope_table
from polarsdr.modem.dsp.resample import power_of_two

_BAND_RANGE = 0.5  # symbol rates to either side of a band's centre; wider bands let in more noise
_SYNC_THRESHOLDS = {64: 0.14, 128: 0.08}
_LEAST_TUNED_SPS = 6  # at which a tuner's window keeps other signals 54 dB down
_LEAST_DECIMATION = 3  # less saves no time


@dataclass(frozen=True)
class TuningPlan:
    """How the samples at one frequency become symbols."""

    sps: float
    decimation: int
    window: NDArray[np.float64]  # the low-pass filter before it
    matched: NDArray[np.float32]  # the polyphase tables after it
    slope: NDArray[np.float32]


def plan_tuning(sps: float) -> TuningPlan:
    decimation = int(sps / _LEAST_TUNED_SPS)
    if decimation < _LEAST_DECIMATION:
        decimation = 1
    mean = np.full(decimation, 1 / decimation)
    window = np.convolve(np.convolve(mean, mean), mean)
    blur, tuned_sps = (decimation**2 - 1) / 4 / sps**2, sps / decimation
    return TuningPlan(
        sps, decimation, window, matched_table(tuned_sps, blur), slope_table(tuned_sps)
    )


@dataclass(frozen=True)
class SearchPlan:
    """Lengths are in samples, and frequencies in bins of the window's FFT."""

    sps: float
    window: int
    hop: int
    lookback: int  # sync words are sought from this far before a window to the next one's start
    size: int  # of the window's FFT
    band_size: int  # of each band's FFTs
    centres: NDArray[np.int64]
    whole_band: bool  # one band takes up nearly all, so that cutting it out would gain nothing
    mask: NDArray[np.float64]  # cuts a band out of the window's spectrum
    weights: NDArray[np.float64]  # flatten the noise in the middle of a squared band's spectrum
    line_bins: int  # how far to either side a line is sought there
    line_threshold: float
    sync_threshold: float
    far_lookback: int  # where a clear line shows
    short_size: int  # of the short windows, in a band's samples
    short_weights: NDArray[np.float64]
    short_threshold: float


def plan_search(waveform: Waveform, sps: float, centre: float, reach: float) -> SearchPlan:
    """A search for carriers within `reach` of `centre`, both in symbol rates."""
    size = power_of_two(0.9 * waveform.n * sps)
    window = min(size, round(waveform.n * sps))
    hop = window // 3
    bins = size / sps  # to a symbol rate

    bands = max(1, math.ceil(reach / _BAND_RANGE - 1e-9))
    half_width = reach / bands
    centres = centre - reach + half_width * (2 * np.arange(bands) + 1)
    band_size = min(size, power_of_two(3.2 * bins))  # so that squaring folds nothing onto a line

    edge = min(int((half_width + HALF_BANDWIDTH) * bins), band_size // 2 - 1)
    distance = np.abs(np.arange(-edge, edge + 1)) / bins - half_width
    mask = np.sin(np.pi / 2 * np.clip((HALF_BANDWIDTH - distance) / 0.3, 0, 1))

    line_bins = min(math.ceil(2 * (half_width + 0.004) * bins), band_size // 2 - 16)
    floor_bins = 8 * math.ceil(max(line_bins, 0.5 * bins) / 8)
    squared_noise = np.fft.ifft(np.fft.fft(mask**2, band_size) ** 2).real
    noise = squared_noise.take(2 * edge + np.arange(-floor_bins, floor_bins), mode="wrap")
    whole_band = bands == 1 and 2 * (half_width + HALF_BANDWIDTH) > 0.9 * sps
    weights = np.ones_like(noise) if whole_band else noise.max() / noise
    short_size = min(band_size, power_of_two(90 * band_size / bins))
    stride = band_size // short_size
    short_bins = min(8 * math.ceil(max(line_bins, 0.5 * bins) / stride / 8), short_size // 2 - 8)
    short_places = stride * np.arange(-short_bins, short_bins)
    return SearchPlan(
        sps=sps,
        window=window,
        hop=hop,
        lookback=hop + round(waveform.sync_symbols * sps),
        size=size,
        band_size=band_size,
        centres=np.round(centres * bins).astype(np.int64),
        whole_band=whole_band,
        mask=mask / size,
        weights=weights,
        far_lookback=3 * hop + round(128 * sps),
        short_size=short_size,
        short_weights=weights.take(floor_bins + short_places, mode="clip"),
        short_threshold=math.log(2 * short_bins * max(1, bands / 24)) + 3.1,
        line_bins=line_bins,
        # Noise passes in one band of three, or some 8 in all. Each costs a look for the sync word.
        line_threshold=math.log(2 * line_bins * window / size * max(1, bands / 24)) + 1.5,
        sync_threshold=_SYNC_THRESHOLDS[waveform.sync_symbols],
    )
