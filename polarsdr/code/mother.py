"""What the engines know of a code."""

from dataclasses import dataclass, field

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
    # False if rate matching makes its bits unequally reliable: tables of thresholds then mislead.
    uniform: bool = True
