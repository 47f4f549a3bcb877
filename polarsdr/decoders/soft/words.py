"""Walks a mother code in floating point, and reads and rates its codewords."""

import math

import numpy as np
from numpy.typing import NDArray

from polarsdr.base import isa
from polarsdr.code.bits import pack_words, product, unpack_words
from polarsdr.code.mother import MotherCode
from polarsdr.code.transform import transform_words

MOST_LANES = 64
_CERTAIN = 1e4  # an LLR beyond all doubt, whose sums stay exact enough
Bits = NDArray[np.uint8]


def finite(llrs: NDArray) -> NDArray[np.float32]:
    return np.nan_to_num(np.clip(llrs, -_CERTAIN, _CERTAIN, dtype=np.float32), copy=False)


def discrepancies(llrs: NDArray[np.float32], words: Bits) -> NDArray[np.float64]:
    """For (frames, paths, n) words: the sizes of the LLRs that each goes against, added up."""
    against = words != (llrs < 0)[:, None]
    return np.einsum("fpn,fn->fp", against, np.abs(llrs)).astype(np.float64)


def doubts(llrs: NDArray[np.float32]) -> NDArray[np.float64]:
    """What turns a discrepancy into −ln P(word | LLRs)."""
    return np.log1p(np.exp(-np.abs(llrs))).sum(axis=1, dtype=np.float64)


class Walker:
    def __init__(self, mother: MotherCode) -> None:
        self.mother, self._walk = mother, isa.load("decoders.soft.float_walk").walk
        roles = np.zeros(mother.n, np.uint8)
        roles[mother.unfrozen], roles[list(mother.parity_bits)] = 1, 2
        # Every path gets the bits right that shortening makes known.
        is_check = roles != 1
        if mother.repeats is not None:
            is_check &= np.isfinite(mother.repeats)
        checks_after = is_check[::-1].cumsum()[::-1] - is_check + len(mother.checks)
        # −ln of the share of all words that are codewords.
        self.log_sparseness = (int(is_check.sum()) + len(mother.checks)) * math.log(2)
        self._tables = (
            roles,
            np.append(0, (roles > 0).cumsum()).astype(np.int32),
            (checks_after * math.log(2)).astype(np.float32),
            pack_words(mother.parity_terms.T).T.copy(),
        )
        self._checked = np.flatnonzero(mother.checks.any(axis=0))

    def listed(self, llrs: NDArray[np.float32], size: int) -> tuple[Bits, NDArray[np.float64]]:
        """An exact list decoder's words, and ln of the probability of the codewords it missed."""
        return self._walk(self._tables, llrs, min(size, 1 << min(len(self.mother.unfrozen), 6)))

    def read(self, words: Bits) -> tuple[Bits, NDArray[np.bool_]]:
        """The bits at the payload's positions, and whether the CRC passes."""
        mother, rows = self.mother, words.reshape(-1, self.mother.n)
        if not mother.systematic:
            rows = unpack_words(transform_words(pack_words(rows)), mother.n)
        sums = product(rows.take(self._checked, axis=1), mother.checks[:, self._checked].T)
        bits = rows.take(mother.payload_positions, axis=1)
        shape = words.shape[:-1]
        return bits.reshape(*shape, bits.shape[1]), (sums == mother.check_values).all(
            axis=1
        ).reshape(shape)
