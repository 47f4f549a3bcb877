"""Between a block's `n` code bits and the `e` bits that are sent: TS 38.212, clause 5.4.1."""

import numpy as np
from numpy.typing import NDArray

from polarsdr.code.nr.interleavers import channel_pattern, sub_block_pattern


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
        start = n - e if self.punctured else 0  # in the circular buffer
        self.sent = sub_block_pattern(n)[(start + np.arange(e)) % n]  # each sent bit's position
        if interleaved:
            self.sent = self.sent[channel_pattern(e)]

    def usable(self) -> NDArray[np.bool_]:
        """The positions of u that rate matching does not force to be frozen."""
        n, e = self.n, self.e
        usable = np.zeros(n, bool)
        usable[self.sent] = True
        if self.punctured:
            sixteenths = 12 * n - 8 * e if 4 * e >= 3 * n else 9 * n - 4 * e
            usable[: -(-sixteenths // 16)] = False
        return usable

    def repeats(self) -> NDArray[np.float64]:
        """How often each bit is sent. Infinity marks a bit that shortening makes known."""
        counts = np.bincount(self.sent, minlength=self.n).astype(np.float64)
        return np.where(counts, counts, np.inf) if self.shortened else counts

    def match(self, codewords: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """(blocks, n) to (blocks, e)."""
        return codewords.take(self.sent, axis=1)
