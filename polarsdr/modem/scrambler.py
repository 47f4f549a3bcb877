"""The scrambler that whitens each codeword."""

import numpy as np
from numpy.typing import NDArray

SEED = (1, 0, 0, 1, 0, 1, 0, 1, 0, 0, 0, 0, 0, 0, 0)


def scrambler_bits(count: int) -> NDArray[np.uint8]:
    """The start of the sequence 1 + x^14 + x^15, as in DVB. Its bytes begin 03 F6 08 34."""
    bits = list(reversed(SEED))
    for _ in range(count):
        bits.append(bits[-14] ^ bits[-15])
    return np.array(bits[len(SEED) :], np.uint8)
