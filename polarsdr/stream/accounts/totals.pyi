import numpy as np
from numpy.typing import NDArray

def add_rows(record: NDArray[np.void], array: NDArray[np.void]) -> float:
    """Add the rows in `array` to the totals in `record`. Returns their longest latency in µs."""

def number(
    array: NDArray[np.void], arrival: NDArray[np.float64], first: int, epoch_ns: int, stamp: bytes
) -> None:
    """`epoch_ns` is the wall time at which `arrival` was zero. Each row ends in `stamp`."""

def note_published(
    array: NDArray[np.void], arrival: NDArray[np.float64], now: float, budget_s: float
) -> None: ...
