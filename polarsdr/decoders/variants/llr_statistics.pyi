import numpy as np
from numpy.typing import NDArray

def mean_squares(array: NDArray[np.float32], limit: float, out: NDArray[np.float64]) -> None:
    """Set `out` to each frame's mean of min(|LLR|, `limit`)², without erased and certain bits."""

def wrong_decisions(
    array: NDArray[np.float32],
    codewords: NDArray[np.uint8],
    exact: bool,
    largest: float,
    spare: NDArray[np.float32],
    out: NDArray[np.bool_],
) -> None:
    """Mark in `out` the bits of u that genie-aided SC decides wrongly, or with an LLR of 0.

    `array`, the sent `codewords` and `out` have shape (frames, n). `spare` holds 2n floats.
    """
