"""Between a block's `n` code bits and the `e` bits that are sent: TS 38.212, clause 5.4.1."""

import numpy as np
from numpy.typing import NDArray

from polarsdr.code.nr.interleavers import SUB_BLOCK_PATTERN, channel_pattern, sub_block_pattern

_SUB_BLOCK_PLACES = np.argsort(SUB_BLOCK_PATTERN)
_LLRS_PER_PASS = 1 << 16  # keeps the temporary arrays in the cache


def mother_length(k: int, e: int, longest: int) -> int:
    """Clause 5.3.1. Here and below, `k` counts a block's payload and CRC bits."""
    n = 1 << (e - 1).bit_length()
    if 16 * e <= 9 * n and 16 * k < 9 * e:
        n //= 2
    return max(32, min(n, 1 << (8 * k - 1).bit_length(), longest))


class RateMatcher:
    """Repeats, punctures or shortens. `interleaved` adds the uplink's channel interleaver."""

    def __init__(self, k: int, e: int, n: int, interleaved: bool) -> None:
        self.n, self.e = n, e
        self.punctured = e < n and 16 * k <= 7 * e
        self.shortened = e < n and not self.punctured
        self._start = n - e if self.punctured else 0  # in the circular buffer
        self._sent = sub_block_pattern(n)[(self._start + np.arange(e)) % n]
        self._channel_places = None
        if interleaved:
            pattern = channel_pattern(e)
            self._sent, self._channel_places = self._sent[pattern], np.argsort(pattern)

    def usable(self) -> NDArray[np.bool_]:
        """The positions of u that rate matching does not force to be frozen."""
        n, e = self.n, self.e
        usable = np.zeros(n, bool)
        usable[self._sent] = True
        if self.punctured:
            sixteenths = 12 * n - 8 * e if 4 * e >= 3 * n else 9 * n - 4 * e
            usable[: -(-sixteenths // 16)] = False
        return usable

    def repeats(self) -> NDArray[np.float64]:
        """How often each bit is sent. Infinity marks a bit that shortening makes known."""
        counts = np.bincount(self._sent, minlength=self.n).astype(np.float64)
        return np.where(counts, counts, np.inf) if self.shortened else counts

    def match(self, codewords: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """(blocks, n) to (blocks, e)."""
        return codewords.take(self._sent, axis=1)

    def recover(self, llrs: NDArray) -> NDArray[np.floating]:
        """(blocks, e) LLRs to (blocks, n): repeats added, punctured bits 0, shortened bits +inf."""
        recovered = np.empty((len(llrs), self.n), np.result_type(llrs.dtype, np.float32))
        step = _LLRS_PER_PASS // max(self.n, self.e)
        for first in range(0, len(llrs), step):
            buffer = self._circular_buffer(llrs[first : first + step], recovered.dtype)
            parts = recovered[first : first + step].reshape(len(buffer), 32, -1)
            # "clip" only spares numpy a copy of the output.
            buffer.reshape(parts.shape).take(_SUB_BLOCK_PLACES, axis=1, out=parts, mode="clip")
        return recovered

    def _circular_buffer(self, llrs: NDArray, dtype: np.dtype) -> NDArray[np.floating]:
        n, e = self.n, self.e
        if self._channel_places is not None:
            llrs = llrs.take(self._channel_places, axis=1, mode="clip")
        llrs = llrs.astype(dtype, copy=False)
        if e > n:
            return _folded(llrs, n)
        buffer = np.zeros((len(llrs), n), dtype)
        buffer[:, self._start : self._start + e] = llrs
        if self.shortened:
            buffer[:, e:] = np.inf
        return buffer


def _folded(llrs: NDArray[np.floating], n: int) -> NDArray[np.floating]:
    """The sum of each bit's repeats. One that is NaN does not erase the others."""
    sums = _sum_of_repeats(llrs, n)
    if not np.isfinite(sums).all():
        rows = np.flatnonzero(~np.isfinite(sums).all(axis=1))
        repeats = -(-llrs.shape[1] // n)
        # Scaled down if need be, so that only a bit that came as infinite is infinite.
        careful = np.where(np.isnan(llrs[rows]), 0, llrs[rows])
        largest = np.where(np.isinf(careful), 0, np.abs(careful)).max(axis=1)
        careful[largest > np.finfo(llrs.dtype).max / (2 * repeats)] /= 2 * repeats
        careful = _sum_of_repeats(careful, n)
        sums[rows] = np.where(np.isnan(careful), 0, careful)  # opposite infinities cancel
    return sums


def _sum_of_repeats(llrs: NDArray[np.floating], n: int) -> NDArray[np.floating]:
    sums = llrs[:, :n].copy()
    with np.errstate(invalid="ignore", over="ignore"):
        for first in range(n, llrs.shape[1], n):
            repeat = llrs[:, first : first + n]
            sums[:, : repeat.shape[1]] += repeat
    return sums
