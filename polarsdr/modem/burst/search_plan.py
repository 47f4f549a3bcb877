"""Plans the detector's windows, bands and thresholds, and the downconverter's filters."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from polarsdr.modem.burst.waveform import HALF_BANDWIDTH, Waveform
from polarsdr.modem.dsp.pulse import matched_table, raised_cosine_spectrum, slope_table
from polarsdr.modem.dsp.resample import power_of_two

_BAND_RANGE = 0.5  # symbol rates to either side of a band's centre; wider bands let in more noise
_MASK_EDGE = 0.3  # symbol rates over which a band's filter rolls off
_LINE_SLACK = 0.004  # symbol rates by which neighbouring bands' searches overlap
_MATCHED_RANGE = 0.56  # symbol rates from a carrier, beyond which its bins add little to its line
_MIN_BAND_SPS = 3.2  # so that squaring aliases nothing onto a line
_WHOLE_BAND_SHARE = 0.9  # of the sample rate: a band this wide is not worth cutting out
_SHORT_WINDOW_SYMBOLS = 90  # rounded up to a power of two in samples: about a preamble
# By the sync word's length, the share of the energy that must fit it. Noise passes at about one
# position in e^9 or e^10, and the synchroniser rejects those.
_SYNC_THRESHOLDS = {64: 0.14, 128: 0.08}
# A line's threshold is the logarithm of the number of bins, plus a margin. With the long windows'
# margin, noise passes in one band of three. The detector adds its own for each step that follows.
_LINE_MARGIN, _SHORT_LINE_MARGIN = 1.5, 3.1
_MAX_ALARM_BANDS = 24  # with more bands the thresholds rise, so a window has at most about 8 alarms
_MIN_BASEBAND_SPS = 6  # at which the decimating filter keeps other signals 54 dB down
_MIN_DECIMATION = 3  # less saves no time


@dataclass(frozen=True)
class FilterPlan:
    """The filters between the samples at one frequency and the symbols."""

    sps: float
    decimation: int
    window: NDArray[np.float64]  # the low-pass filter before decimation
    matched: NDArray[np.float32]  # the matched filter, as a polyphase table
    slope: NDArray[np.float32]  # its derivative


def plan_filters(sps: float) -> FilterPlan:
    """The filters for `sps` samples per symbol. The decimator is a CIC filter of order 3."""
    decimation = int(sps / _MIN_BASEBAND_SPS)
    if decimation < _MIN_DECIMATION:
        decimation = 1
    mean = np.full(decimation, 1 / decimation)
    window = np.convolve(np.convolve(mean, mean), mean)
    blur, tuned_sps = (decimation**2 - 1) / 4 / sps**2, sps / decimation
    return FilterPlan(
        sps, decimation, window, matched_table(tuned_sps, blur), slope_table(tuned_sps)
    )


@dataclass(frozen=True)
class SearchPlan:
    """The detector's parameters. Lengths are in samples, and frequencies in bins of its FFT."""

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
    matched_weights: NDArray[np.float64]  # the matched filter's power gain, from the carrier up
    line_threshold: float
    sync_threshold: float
    far_lookback: int  # the lookback after a clear line
    short_size: int  # of the short windows, in a band's samples
    short_weights: NDArray[np.float64]
    short_threshold: float


def plan_search(waveform: Waveform, sps: float, centre: float, reach: float) -> SearchPlan:
    """Plan a search for carriers within `reach` of `centre`, both in symbol rates."""
    size = power_of_two(0.9 * waveform.n * sps)
    window = min(size, round(waveform.n * sps))
    hop = window // 3
    bins = size / sps  # per symbol rate

    bands = max(1, math.ceil(reach / _BAND_RANGE - 1e-9))
    half_width = reach / bands
    centres = centre - reach + half_width * (2 * np.arange(bands) + 1)
    band_size = min(size, power_of_two(_MIN_BAND_SPS * bins))

    edge = min(int((half_width + HALF_BANDWIDTH) * bins), band_size // 2 - 1)
    distance = np.abs(np.arange(-edge, edge + 1)) / bins - half_width
    mask = np.sin(np.pi / 2 * np.clip((HALF_BANDWIDTH - distance) / _MASK_EDGE, 0, 1))

    line_bins = min(math.ceil(2 * (half_width + _LINE_SLACK) * bins), band_size // 2 - 16)
    floor_bins = 8 * math.ceil(max(line_bins, 0.5 * bins) / 8)
    squared_noise = np.fft.ifft(np.fft.fft(mask**2, band_size) ** 2).real
    noise = squared_noise.take(2 * edge + np.arange(-floor_bins, floor_bins), mode="wrap")
    whole_band = bands == 1 and 2 * (half_width + HALF_BANDWIDTH) > _WHOLE_BAND_SHARE * sps
    weights = np.ones_like(noise) if whole_band else noise.max() / noise
    short_size = min(band_size, power_of_two(_SHORT_WINDOW_SYMBOLS * band_size / bins))
    stride = band_size // short_size
    short_bins = min(8 * math.ceil(max(line_bins, 0.5 * bins) / stride / 8), short_size // 2 - 8)
    short_positions = stride * np.arange(-short_bins, short_bins)
    matched_bins = 16 * math.ceil(_MATCHED_RANGE * bins / 16)
    crowding = max(1, bands / _MAX_ALARM_BANDS)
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
        short_weights=weights.take(floor_bins + short_positions, mode="clip"),
        short_threshold=math.log(2 * short_bins * crowding) + _SHORT_LINE_MARGIN,
        line_bins=line_bins,
        matched_weights=raised_cosine_spectrum((np.arange(matched_bins) + 1) / bins),
        line_threshold=math.log(2 * line_bins * window / size * crowding) + _LINE_MARGIN,
        sync_threshold=_SYNC_THRESHOLDS[waveform.sync_symbols],
    )
