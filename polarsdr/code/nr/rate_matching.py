"""Rate matching from a block's `n` code bits to `e` sent bits: TS 38.212, clause 5.4.1.

In this module `k` counts a block's payload and CRC bits, as the standard's K does.
"""

import numpy as np
from numpy.typing import NDArray

from polarsdr.code.nr.interleavers import channel_pattern, sub_block_pattern


def mother_length(k: int, e: int, longest: int) -> int:
    """Return the mother code's length N, from 32 to `longest` (clause 5.3.1)."""
    n = 1 << (e - 1).bit_length()
    if 16 * e <= 9 * n and 16 * k < 9 * e:
        n //= 2
    return max(32, min(n, 1 << (8 * k - 1).bit_length(), longest))


class RateMatcher:
    """Repeats, punctures or shortens (clause 5.4.1.2). `interleaved` is for the uplink."""

    def __init__(self, k: int, e: int, n: int, interleaved: bool) -> None:
        self.n, self.e = n, e
        self.punctured = e < n and 16 * k <= 7 * e
        self.shortened = e < n and not self.punctured
        start = n - e if self.punctured else 0  # in the circular buffer
        self.sent = sub_block_pattern(n)[(start + np.arange(e)) % n]  # each sent bit's position
        if interleaved:
            self.sent = self.sent[channel_pattern(e)]

    def usable(self) -> NDArray[np.bool_]:
        """Return an (n,) mask of the positions of u that rate matching leaves free (5.4.1.1)."""
        n, e = self.n, self.e
        usable = np.zeros(n, bool)
        usable[self.sent] = True
        if self.punctured:
            sixteenths = 12 * n - 8 * e if 4 * e >= 3 * n else 9 * n - 4 * e
            usable[: -(-sixteenths // 16)] = False
        return usable

    def repeats(self) -> NDArray[np.float64]:
        """Return how often each of the `n` bits is sent. A shortened bit counts as infinite."""
        counts = np.bincount(self.sent, minlength=self.n).astype(np.float64)
        return np.where(counts, counts, np.inf) if self.shortened else counts

    def match(self, codewords: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """Select the (blocks, e) sent bits from (blocks, n) codewords."""
        return codewords.take(self.sent, axis=1)
