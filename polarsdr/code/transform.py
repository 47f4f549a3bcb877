"""The polar transform x = u·F^⊗n, which is its own inverse."""

import numpy as np
from numpy.typing import NDArray

_WORD_BITS = 64
_IN_WORD_STAGES = [
    (np.uint64(span), np.uint64(sum(1 << bit for bit in range(_WORD_BITS) if not bit & span)))
    for span in (1, 2, 4, 8, 16, 32)
]


def polar_transform(bits: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Transform each row of a (frames, n) array of bits."""
    frames, n = bits.shape
    octets = np.packbits(bits, axis=1, bitorder="little")
    if n < _WORD_BITS:  # zeros after the row change nothing in it
        octets = np.pad(octets, ((0, 0), (0, 8 - octets.shape[1])))
    # One row per word position, so that every operation runs along the whole batch.
    words = np.ascontiguousarray(octets).view("<u8").T.copy()
    for span, mask in _IN_WORD_STAGES:
        words ^= (words >> span) & mask
    for stage in range(len(words).bit_length() - 1):
        pairs = words.reshape(len(words) >> (stage + 1), 2, frames << stage)
        pairs[:, 0] ^= pairs[:, 1]
    return np.unpackbits(words.T.copy().view(np.uint8), axis=1, count=n, bitorder="little")
