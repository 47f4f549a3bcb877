import numpy as np
from numpy.typing import NDArray

def quantised(
    llrs: NDArray[np.float32], scale: float, largest: float, unit: float
) -> NDArray[np.float32]:
    """Return `unit` × round(`scale` × `llrs`), saturated at ±`largest` before the last product."""

def count_known(llrs: NDArray[np.float32]) -> NDArray[np.float32]:
    """Count the words that are not zero in each row of a (frames, n) array."""
