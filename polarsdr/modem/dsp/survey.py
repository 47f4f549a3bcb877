"""Blind estimation of the strongest signal in some samples, to explain why nothing decodes."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from polarsdr.modem.dsp.iq import IQ, phasors
from polarsdr.modem.dsp.resample import power_of_two

# The spectrum: its fewest averages, the bins across the signal, and the bins that are smoothed.
# More of each measure a weaker signal or a finer width, and need more samples.
_LEAST_AVERAGES, _RESOLVED_BINS, _SMOOTHING = 8, 16, 4
_LINE_THRESHOLD = (
    25  # times the mean of its neighbours; noise exceeds it with probability e^−25 a bin
)
_DRIFT_PIECES, _SWEEP_PIECES = 8, 4  # in which the carrier, and the band's centre, are measured
_LEAST_SWEEP = 0.05  # of the band's width from piece to piece, which is more than noise moves it
_FLOOR_PERCENTILE = 15  # of the spectrum, which counts as the noise floor
_EDGE_LEVEL = 0.4  # of the peak over that floor, at which the band ends
_STEADY_ENVELOPE = 0.3  # an envelope's deviation over its mean: noise gives 0.52, a carrier 0


@dataclass(frozen=True)
class SignalEstimate:
    """A signal's estimated parameters. Frequencies and rates are in cycles per sample.

    Without a `symbol_rate`, it is not PSK.
    """

    frequency: float
    width: float  # 0 for a bare carrier
    symbol_rate: float | None = None
    phases: int | None = None  # 2 for BPSK and 4 for QPSK
    esn0_db: float = math.nan
    drift: float = 0.0  # per sample


def survey(samples: IQ, likely_width: float) -> SignalEstimate | None:
    """Estimate the strongest signal in (samples,) of IQ, or None if there is only noise and DC.

    `likely_width`, in cycles per sample, sets the first resolution that is tried.
    """
    samples = np.nan_to_num(samples).astype(np.complex128)
    samples = samples - samples.mean()
    bins = max(power_of_two(_RESOLVED_BINS / likely_width), 256)
    while (found := _strongest_band(samples, bins)) is not None:
        centre, width, esn0_db = found
        if width * bins >= _RESOLVED_BINS / 2:
            if not (sweep := _sweep(samples, bins)):
                return _classify(samples, centre, width, esn0_db)
            times = np.arange(len(samples)) - len(samples) / 2
            samples = samples * phasors(-sweep / 2 * times**2)
            estimate = _classify(samples, *(_strongest_band(samples, bins) or found))
            return replace(estimate, drift=estimate.drift + sweep)
        if len(samples) < 4 * _LEAST_AVERAGES * bins:
            spectrum = abs(np.fft.fft(samples))
            return SignalEstimate(float(np.fft.fftfreq(len(samples))[spectrum.argmax()]), 0.0)
        bins *= 4
    return None


def _strongest_band(samples: NDArray, bins: int) -> tuple[float, float, float] | None:
    """The strongest band's centre, its width, and its height over the noise in dB."""
    count = len(samples) // bins
    if count < 2:
        return None
    pieces = samples[: count * bins].reshape(count, bins) * np.hanning(bins)
    power = np.mean(abs(np.fft.fft(pieces)) ** 2, axis=0)
    smooth = (
        sum(np.roll(power, shift - _SMOOTHING // 2) for shift in range(_SMOOTHING)) / _SMOOTHING
    )
    top, floor = int(np.argmax(smooth)), float(np.percentile(smooth, _FLOOR_PERCENTILE))
    if not np.max(smooth) > floor * (1 + 6 / math.sqrt(count)) ** 1.5:
        return None
    around = np.roll(smooth, bins // 2 - top) - floor
    high = around > _EDGE_LEVEL * around[bins // 2]
    first = bins // 2 - int(np.argmin(high[bins // 2 :: -1])) + 1
    end = bins // 2 + int(np.argmin(high[bins // 2 :]))
    middle = around[(3 * first + end) // 4 : (first + 3 * end) // 4 + 1].mean()
    centre = ((first + end) / 2 + top - bins // 2) / bins
    esn0_db = 10 * math.log10(max(middle, 1e-300) / max(floor, 1e-300))
    return (centre + 0.5) % 1 - 0.5, max(end - first, 1) / bins, esn0_db


def _sweep(samples: NDArray, bins: int) -> float:
    """The drift per sample, if the band moves so steadily and so far that it looks wider."""
    bands = [_strongest_band(piece, bins) for piece in np.array_split(samples, _SWEEP_PIECES)]
    if not all(bands):
        return 0.0
    centres, widths, _ = np.array(bands).T
    steps = np.diff(centres)
    if abs(steps.mean()) < _LEAST_SWEEP * widths.mean() or (steps / steps.mean()).min() < 0.5:
        return 0.0
    return float(steps.mean()) * _SWEEP_PIECES / len(samples)


def _classify(samples: NDArray, centre: float, width: float, esn0_db: float) -> SignalEstimate:
    """Find the symbol rate from the envelope's line, and the carrier from a power of the signal."""
    # The band alone, with room for the harmonics of its squares.
    size, middle = len(samples), round(centre * len(samples))
    reach = min(int(0.75 * width * size), size // 2)
    band = np.zeros(power_of_two(5 * reach), complex)
    band[np.arange(-reach, reach)] = np.fft.fft(samples).take(
        np.arange(middle - reach, middle + reach), mode="wrap"
    )
    signal, rate = np.fft.ifft(band), len(band) / size
    symbol_rate = _line(abs(signal) ** 2, 0.7 * width / rate, 1.3 * width / rate)
    if symbol_rate is None:
        is_steady = abs(signal).std() < _STEADY_ENVELOPE * abs(signal).mean()
        return SignalEstimate(centre, 0.0 if is_steady else width)
    for phases in (2, 4):
        pieces = np.split(signal**phases, _DRIFT_PIECES)
        near = 0.2 * phases * width / rate
        lines = [(place, _line(piece, -near, near)) for place, piece in enumerate(pieces)]
        places, found = np.array([pair for pair in lines if pair[1] is not None]).reshape(-1, 2).T
        if len(found):
            slopes = np.diff(found) / np.diff(places) if len(found) > 2 else [0.0]
            drift = float(np.median(slopes)) * rate / phases * _DRIFT_PIECES / size
            frequency = middle / size + float(np.median(found)) * rate / phases
            return SignalEstimate(frequency, width, symbol_rate * rate, phases, esn0_db, drift)
    return SignalEstimate(centre, width, symbol_rate * rate, None, esn0_db)


def _line(values: NDArray, low: float, high: float) -> float | None:
    """The frequency of a spectral line between these two, if there is a clear one."""
    size = 4 * len(values)
    bins = np.arange(math.floor(low * size), math.ceil(high * size) + 1)
    power = abs(np.fft.fft(values, size).take(bins, mode="wrap")) ** 2
    is_clear = power.max() > _LINE_THRESHOLD * np.median(power) / math.log(2)
    return float(bins[power.argmax()] / size) if is_clear else None
