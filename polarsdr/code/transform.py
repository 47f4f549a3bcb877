"""The polar transform x = u·F^⊗n, which is its own inverse, and the bit-reversal permutation."""

import numpy as np
from numpy.typing import NDArray

from polarsdr.code.bits import WORD_BITS, Words, pack_words, unpack_words

# For each butterfly stage within a word: its span, and the mask of the bits that it updates.
_IN_WORD_STAGES = [
    (np.uint64(span), np.uint64(sum(1 << bit for bit in range(WORD_BITS) if not bit & span)))
    for span in (1, 2, 4, 8, 16, 32)
]


def transform_words(words: Words) -> Words:
    """Return the polar transform of (words, frames) packed frames.

    A frame of under 64 bits may be padded with zeros, which do not change its result.
    """
    words = words.copy()
    for span, mask in _IN_WORD_STAGES:
        words ^= (words >> span) & mask
    for stage in range(len(words).bit_length() - 1):
        pairs = words.reshape(len(words) >> (stage + 1), 2, words.shape[1] << stage)
        pairs[:, 0] ^= pairs[:, 1]
    return words


def bit_reversal(n: int) -> NDArray[np.intp]:
    """Return each index below `n` with its log2(n) binary digits reversed."""
    return np.arange(n).reshape([2] * (n.bit_length() - 1)).T.ravel()


def checks_on_codeword(checks: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Convert (count, n) parity checks on u into the same checks on x.

    That takes the transposed transform, which is the transform between two reversals of order.
    """
    mirrored = transform_words(pack_words(checks[:, ::-1]))
    return np.ascontiguousarray(unpack_words(mirrored, checks.shape[1])[:, ::-1])
