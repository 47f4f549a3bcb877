"""An exact list decoder in floating point, and the metrics and payloads of codewords."""

import math

import numpy as np
from numpy.typing import NDArray

from polarsdr.base import isa
from polarsdr.code.bits import pack_words, product, unpack_words
from polarsdr.code.mother import MotherCode
from polarsdr.code.transform import transform_words

MOST_LANES = 64
_CERTAIN = 1e4  # stands for infinity, yet leaves float32 sums enough precision
_UNFROZEN, _DYNAMIC = 1, 2  # the roles of bits, as in walk.h
Bits = NDArray[np.uint8]


def finite(llrs: NDArray) -> NDArray[np.float32]:
    """Return float32 LLRs with infinities clipped and NaN as 0."""
    return np.nan_to_num(np.clip(llrs, -_CERTAIN, _CERTAIN, dtype=np.float32), copy=False)


def discrepancies(llrs: NDArray[np.float32], words: Bits) -> NDArray[np.float64]:
    """Return the correlation discrepancy of (frames, paths, n) codewords.

    That is the sum of |LLR| over the bits where the codeword disagrees with the LLR's sign.
    """
    against = words != (llrs < 0)[:, None]
    return np.einsum("fpn,fn->fp", against, np.abs(llrs)).astype(np.float64)


def exact_metric_offsets(llrs: NDArray[np.float32]) -> NDArray[np.float64]:
    """Return each frame's Σ ln(1 + e^−|LLR|). A discrepancy plus this is −ln P(word | LLRs)."""
    return np.log1p(np.exp(-np.abs(llrs))).sum(axis=1, dtype=np.float64)


class ExactListDecoder:
    """The exact list decoder of walk.h, on one mother code."""

    def __init__(self, mother: MotherCode) -> None:
        self.mother, self._walk = mother, isa.load("decoders.soft.float_walk").walk
        roles = np.zeros(mother.n, np.uint8)
        roles[mother.unfrozen], roles[list(mother.parity_bits)] = _UNFROZEN, _DYNAMIC
        # Every path gets the bits right that shortening makes known.
        is_check = roles != _UNFROZEN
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

    def decode(self, llrs: NDArray[np.float32], size: int) -> tuple[Bits, NDArray[np.float64]]:
        """Return the (frames, paths, n) codewords of a list of `size`, and ln P(missed ones)."""
        return self._walk(self._tables, llrs, min(size, 1 << min(len(self.mother.unfrozen), 6)))

    def read(self, words: Bits) -> tuple[Bits, NDArray[np.bool_]]:
        """Return the payloads of (..., n) codewords, and whether each passes the CRC."""
        mother, rows = self.mother, words.reshape(-1, self.mother.n)
        if not mother.systematic:
            rows = unpack_words(transform_words(pack_words(rows)), mother.n)
        sums = product(rows.take(self._checked, axis=1), mother.checks[:, self._checked].T)
        bits = rows.take(mother.payload_positions, axis=1)
        shape = words.shape[:-1]
        crc_ok = (sums == mother.check_values).all(axis=1)
        return bits.reshape(*shape, bits.shape[1]), crc_ok.reshape(shape)
