import numpy as np
from numpy.typing import NDArray

def mean_squares(array: NDArray[np.float32], limit: float, out: NDArray[np.float64]) -> None:
    """Of each frame's LLRs, with erasures and certain bits left out, and magnitudes limited."""

def wrong_decisions(
    array: NDArray[np.float32],
    codewords: NDArray[np.uint8],
    exact: bool,
    largest: float,
    spare: NDArray[np.float32],
    out: NDArray[np.bool_],
) -> None:
    """Mark the bits of u whose LLR is not for the truth, given all the true bits before.

    `spare` has room for two frames.
    """
