import numpy as np
from numpy.typing import NDArray

def add_rows(record: NDArray[np.void], array: NDArray[np.void]) -> float:
    """Add the rows in `array` to the totals in `record`. Returns their longest latency in µs."""
