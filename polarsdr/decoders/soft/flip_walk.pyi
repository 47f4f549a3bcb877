import numpy as np
from numpy.typing import NDArray

from polarsdr.decoders.soft.flip_engine import FlipCode

class FlipDecoder:
    """Makes SC-flip's attempts on one code. It holds the memory for one thread."""

    def __init__(self, code: FlipCode, attempts: int, largest: float) -> None: ...
    def attempt(self, llrs: NDArray[np.float32]) -> tuple[NDArray, ...]:
        """Try each of (frames, n) finite LLRs until an attempt passes the CRC.

        Returns SC's codewords, the passing codewords, their payloads, each frame's number of
        attempts (0 if none passed), and the passing codeword's metric less SC's.
        """
