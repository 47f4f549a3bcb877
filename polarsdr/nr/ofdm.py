"""From IQ at any sample rate to the subcarriers of OFDM symbols: TS 38.211, clause 5.3."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from polarsdr.modem.dsp.iq import IQ, phasors

PREFIX = 144 / 2048  # of a symbol's body
PERIOD_S = 0.02  # between the blocks that a receiver may count on
USABLE = 0.497  # of the sample rate, to either side
_LONGER_PREFIX_S = 16 / 30.72e6  # each half millisecond


def body_start_s(symbol: int, scs_hz: int) -> float:
    """When a symbol's prefix ends, from the start of the subframe that symbol 0 begins."""
    longer = symbol // (7 * scs_hz // 15_000) + 1
    return (symbol * (1 + PREFIX) + PREFIX) / scs_hz + longer * _LONGER_PREFIX_S


@dataclass(frozen=True)
class Capture:
    """Samples from index `origin` of a stream."""

    samples: IQ
    origin: int
    rate: float
    dc: complex = 0

    @property
    def end(self) -> int:
        return self.origin + len(self.samples)

    def holds(self, start: float, scs_hz: int, symbols: int) -> bool:
        body = self.rate / scs_hz
        last = start + body * (symbols * (1 + PREFIX) - 1.5 * PREFIX) + 1
        return start - body * PREFIX / 2 >= self.origin and last <= self.end

    def inside(self, low_hz: float, scs_hz: int, count: int) -> NDArray[np.bool_]:
        return np.abs(low_hz + scs_hz * np.arange(count)) <= USABLE * self.rate

    def subcarriers(
        self, start: float, low_hz: float, scs_hz: int, shape: tuple[int, int], tilted: bool = False
    ) -> IQ:
        """(symbols, subcarriers), of which the first symbol's body begins at sample `start`.

        Those outside the band are 0. Phases run on as at the middle subcarrier. `tilted` weights
        the samples from −1/2 to 1/2, which gives the slope in frequency.
        """
        (symbols, count), body = shape, self.rate / scs_hz
        size, middle_hz = round(body), low_hz + count // 2 * scs_hz
        bodies = start + body * (1 + PREFIX) * np.arange(symbols)
        firsts = np.floor(bodies - body * PREFIX / 2).astype(np.int64)  # halfway into the prefix
        places = (firsts - self.origin)[:, None] + np.arange(size)
        windows = self.samples.take(places, mode="clip") - np.complex64(self.dc)
        mixer = _mixer(middle_hz / self.rate, size)
        windows *= mixer * np.linspace(-0.5, 0.5, size, dtype=np.float32) if tilted else mixer
        numbers = np.arange(count) - count // 2
        if math.isclose(body, size, abs_tol=1e-3):
            values = np.fft.fft(windows).take(numbers, axis=1, mode="wrap")
        else:
            values = windows @ _transform(body, count)[:size]
        cycles = np.outer(bodies - firsts, numbers / body)
        cycles -= (firsts - firsts[0])[:, None] * (middle_hz / self.rate)
        weights = self.inside(low_hz, scs_hz, count) / np.float32(size)
        return (values * phasors(cycles) * weights).astype(np.complex64, copy=False)

    def subtract(self, start: float, low_hz: float, scs_hz: int, grid: IQ) -> None:
        """Take out of the samples what `subcarriers` would read as this grid."""
        (symbols, count), body = grid.shape, self.rate / scs_hz
        edges = start + body * ((1 + PREFIX) * np.arange(symbols + 1) - PREFIX)
        firsts = np.ceil(edges).astype(np.int64)
        late = np.outer(firsts[:-1] - edges[:-1] - body * PREFIX, np.arange(count) - count // 2)
        waves = ((grid * phasors(late / body)).conj() @ _transform(body, count).T).conj()
        signal = np.concatenate(
            [wave[:size] for wave, size in zip(waves, np.diff(firsts), strict=True)]
        )
        places = np.arange(firsts[0], firsts[-1])
        since = places - math.floor(start - body * PREFIX / 2)
        signal *= phasors(since * (low_hz + count // 2 * scs_hz) / self.rate)
        is_held = (self.origin <= places) & (places < self.end)
        self.samples[places[is_held] - self.origin] -= signal[is_held]


@lru_cache(maxsize=16)
def _mixer(cycles_per_sample: float, size: int) -> IQ:
    """A cell's offset changes only at its blocks, so the slots between them share this."""
    return phasors(-cycles_per_sample * np.arange(size))


@lru_cache(maxsize=4)
def _transform(body: float, count: int) -> IQ:
    return phasors(
        -np.outer(np.arange(math.ceil(body * (1 + PREFIX)) + 1), np.arange(count) - count // 2)
        / body
    )
