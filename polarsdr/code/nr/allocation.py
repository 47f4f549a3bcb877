"""The positions of information and parity-check bits in u: TS 38.212, clause 5.3.1.2."""

import numpy as np
from numpy.typing import NDArray

from polarsdr.code.nr.rate_matching import RateMatcher
from polarsdr.code.nr.reliability import nr_order

_REGISTER_LENGTH = 5  # of the cyclic shift register that forms the parity-check bits


def allocate(
    k: int, parity_count: int, matcher: RateMatcher
) -> tuple[NDArray[np.intp], dict[int, NDArray[np.intp]]]:
    """Place `k` payload and CRC bits and `parity_count` parity-check bits.

    Returns the `k` ascending positions, and for each parity-check position those that it sums.
    """
    order = nr_order(matcher.n)
    chosen = order[matcher.usable()[order]][-(k + parity_count) :].tolist()
    parity = chosen[:parity_count]
    if parity_count and matcher.e - k + 3 > 192:  # clause 6.3.1.3.1
        # One of them moves to the most reliable of the rows of least weight.
        parity[-1] = min(reversed(chosen[parity_count:]), key=int.bit_count)
    information = np.setdiff1d(chosen, parity).astype(np.intp)
    sources = {
        position: information[
            (information < position) & ((position - information) % _REGISTER_LENGTH == 0)
        ]
        for position in sorted(parity)
    }
    # A parity bit that sums nothing is an ordinary frozen bit.
    return information, {position: bits for position, bits in sources.items() if len(bits)}
