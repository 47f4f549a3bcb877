import numpy as np
from numpy.typing import NDArray

def walk(
    tables: tuple[NDArray, ...], llrs: NDArray[np.float32], lanes: int
) -> tuple[NDArray[np.uint8], NDArray[np.float64]]:
    """List-decode (frames, n) true LLRs in exact arithmetic, with a list of `lanes`.

    Returns the (frames, lanes, n) codewords, and ln of the probability of the codewords missed.
    """
