"""OFDM demodulation at any sample rate: TS 38.211, clause 5.3.1.

A symbol's useful part follows its cyclic prefix, and lasts one over the subcarrier spacing. It need
not be a whole number of samples.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from polarsdr.modem.dsp.iq import IQ, phasors

PREFIX = 144 / 2048  # the normal cyclic prefix, in useful symbol times
PERIOD_S = 0.02  # the SSB periodicity that a first search may assume: TS 38.213, clause 4.1
USABLE = 0.497  # of the sample rate, to either side: beyond it, subcarriers count as erased
_LONGER_PREFIX_S = 16 / 30.72e6  # added to one prefix in each half millisecond


def useful_start_s(symbol: int, scs_hz: int) -> float:
    """The seconds from a subframe's start to the useful part of this symbol."""
    longer = symbol // (7 * scs_hz // 15_000) + 1
    return (symbol * (1 + PREFIX) + PREFIX) / scs_hz + longer * _LONGER_PREFIX_S


@dataclass(frozen=True)
class Capture:
    """A stretch of a stream from index `origin`, at `rate` samples/s, with a DC offset `dc`."""

    samples: IQ
    origin: int
    rate: float
    dc: complex = 0

    @property
    def end(self) -> int:
        """The stream index after the last sample."""
        return self.origin + len(self.samples)

    def holds(self, start: float, scs_hz: int, symbols: int) -> bool:
        """Whether it has the FFT windows of `symbols`, whose first useful part is at `start`."""
        fft_size = self.rate / scs_hz
        last = start + fft_size * (symbols * (1 + PREFIX) - 1.5 * PREFIX) + 1
        return start - fft_size * PREFIX / 2 >= self.origin and last <= self.end

    def inside(self, low_hz: float, scs_hz: int, count: int) -> NDArray[np.bool_]:
        """(count,) flags of the subcarriers from `low_hz` up that lie in the sampled band."""
        return np.abs(low_hz + scs_hz * np.arange(count)) <= USABLE * self.rate

    def subcarriers(
        self,
        start: float,
        low_hz: float,
        scs_hz: int,
        shape: tuple[int, int],
        time_weighted: bool = False,
    ) -> IQ:
        """Demodulate a (symbols, subcarriers) grid, whose first useful part is at `start`.

        Subcarriers outside the band are 0. Phase is continuous at the middle subcarrier.
        `time_weighted` multiplies each window by a ramp from −1/2 to 1/2, which gives the
        derivative in frequency.
        """
        (symbols, count), fft_size = shape, self.rate / scs_hz
        size, middle_hz = round(fft_size), low_hz + count // 2 * scs_hz
        useful_starts = start + fft_size * (1 + PREFIX) * np.arange(symbols)
        firsts = np.floor(useful_starts - fft_size * PREFIX / 2).astype(
            np.int64
        )  # halfway into the prefix
        indices = (firsts - self.origin)[:, None] + np.arange(size)
        windows = self.samples.take(indices, mode="clip") - np.complex64(self.dc)
        mixer = _mixer(middle_hz / self.rate, size)
        windows *= (
            mixer * np.linspace(-0.5, 0.5, size, dtype=np.float32) if time_weighted else mixer
        )
        numbers = np.arange(count) - count // 2
        if math.isclose(fft_size, size, abs_tol=1e-3):
            values = np.fft.fft(windows).take(numbers, axis=1, mode="wrap")
        else:
            values = windows @ _transform(fft_size, count)[:size]
        cycles = np.outer(useful_starts - firsts, numbers / fft_size)
        cycles -= (firsts - firsts[0])[:, None] * (middle_hz / self.rate)
        weights = self.inside(low_hz, scs_hz, count) / np.float32(size)
        return (values * phasors(cycles) * weights).astype(np.complex64, copy=False)

    def subtract(self, start: float, low_hz: float, scs_hz: int, grid: IQ) -> None:
        """Subtract from the samples, in place, what `subcarriers` would read as this grid."""
        (symbols, count), fft_size = grid.shape, self.rate / scs_hz
        edges = start + fft_size * ((1 + PREFIX) * np.arange(symbols + 1) - PREFIX)
        firsts = np.ceil(edges).astype(np.int64)
        late = np.outer(firsts[:-1] - edges[:-1] - fft_size * PREFIX, np.arange(count) - count // 2)
        waves = ((grid * phasors(late / fft_size)).conj() @ _transform(fft_size, count).T).conj()
        signal = np.concatenate(
            [wave[:size] for wave, size in zip(waves, np.diff(firsts), strict=True)]
        )
        indices = np.arange(firsts[0], firsts[-1])
        since = indices - math.floor(start - fft_size * PREFIX / 2)
        signal *= phasors(since * (low_hz + count // 2 * scs_hz) / self.rate)
        is_held = (self.origin <= indices) & (indices < self.end)
        self.samples[indices[is_held] - self.origin] -= signal[is_held]


@lru_cache(maxsize=16)
def _mixer(cycles_per_sample: float, size: int) -> IQ:
    """(size,) phasors that shift down. An offset changes only at an SSB, so slots share them."""
    return phasors(-cycles_per_sample * np.arange(size))


@lru_cache(maxsize=4)
def _transform(fft_size: float, count: int) -> IQ:
    """A (samples, count) DFT matrix for a useful part of any length, with room for a prefix."""
    return phasors(
        -np.outer(np.arange(math.ceil(fft_size * (1 + PREFIX)) + 1), np.arange(count) - count // 2)
        / fft_size
    )
