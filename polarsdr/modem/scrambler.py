"""Shift-register sequences, and the one that whitens each of the link's codewords."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_DVB_TAPS, _DVB_START = (0, 1), (0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 0, 1, 1)


def shift_register_bits(taps: Sequence[int], start: Sequence[int], count: int) -> NDArray[np.uint8]:
    """s begins with `start`, and s[i + len(start)] is the XOR of s[i + tap] over the taps."""
    bits = list(start)
    for first in range(count - len(start)):
        bits.append(sum(bits[first + tap] for tap in taps) & 1)
    return np.array(bits[:count], np.uint8)


def scrambler_bits(count: int) -> NDArray[np.uint8]:
    """The start of the sequence 1 + x^14 + x^15, as in DVB. Its bytes begin 03 F6 08 34."""
    return shift_register_bits(_DVB_TAPS, _DVB_START, count)
