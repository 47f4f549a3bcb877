"""The polar transform x = u·F^⊗n, which is its own inverse, and the bit-reversal permutation."""

import numpy as np
from numpy.typing import NDArray

from polarsdr.code.bits import WORD_BITS, Words, pack_words, unpack_words

_IN_WORD_STAGES = [
    (np.uint64(span), np.uint64(sum(1 << bit for bit in range(WORD_BITS) if not bit & span)))
    for span in (1, 2, 4, 8, 16, 32)
]


def transform_words(words: Words) -> Words:
    """The transform of packed frames. The zeros that fill up a short frame change nothing in it."""
    words = words.copy()
    for span, mask in _IN_WORD_STAGES:
        words ^= (words >> span) & mask
    for stage in range(len(words).bit_length() - 1):
        pairs = words.reshape(len(words) >> (stage + 1), 2, words.shape[1] << stage)
        pairs[:, 0] ^= pairs[:, 1]
    return words


def bit_reversal(n: int) -> NDArray[np.intp]:
    """Each index below `n` with its log2(n) binary digits reversed."""
    return np.arange(n).reshape([2] * (n.bit_length() - 1)).T.ravel()


def checks_on_codeword(checks: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Sums of bits of u, as sums of bits of x. The transform's transpose is its mirror."""
    mirrored = transform_words(pack_words(checks[:, ::-1]))
    return np.ascontiguousarray(unpack_words(mirrored, checks.shape[1])[:, ::-1])
