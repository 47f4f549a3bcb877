"""The mother code: all that the decoding engines know of a code."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class MotherCode:
    """A polar code x = u·F^⊗n in natural order, with zeros for frozen bits.

    Its *word* is x if the code is systematic, and u otherwise. A path is valid when
    `checks @ word == check_values` (mod 2), which covers any CRC, mask and interleaver.
    """

    n: int
    unfrozen: NDArray[np.intp]  # ascending positions of u that the decoder decides
    payload_positions: NDArray[np.intp]  # ascending positions of the word that it returns
    systematic: bool
    checks: NDArray[np.uint8]  # (count, n); no rows without a CRC
    check_values: NDArray[np.uint8]
    # Dynamic frozen bits: u[position] is the XOR of the earlier bits of u that are listed for it.
    parity_bits: dict[int, NDArray[np.intp]] = field(default_factory=dict)
    # How often each bit of x is sent: 0 if punctured, infinite if shortened. None for once each.
    repeats: NDArray[np.float64] | None = None

    @cached_property
    def parity_terms(self) -> NDArray[np.uint8]:
        """(dynamic frozen bits, n): for each, by rising position, the bits of u that it sums."""
        rows = np.zeros((len(self.parity_bits), self.n), np.uint8)
        for row, position in zip(rows, sorted(self.parity_bits), strict=True):
            row[self.parity_bits[position]] = 1
        return rows
