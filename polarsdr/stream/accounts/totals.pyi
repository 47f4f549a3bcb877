import numpy as np
from numpy.typing import NDArray

def add_rows(record: NDArray[np.void], array: NDArray[np.void]) -> float:
    """Add the rows in `array` to the totals in `record`. Returns their longest latency in µs."""

def number(
    array: NDArray[np.void], arrival: NDArray[np.float64], first: int, epoch_ns: int, stamp: bytes
) -> None:
    """Set each row's `frame`, counting from `first`, its `time_ns`, and its settings.

    `epoch_ns` is the Unix time at which `arrival` was zero. `stamp` holds the row's last bytes.
    """

def note_published(
    array: NDArray[np.void], arrival: NDArray[np.float64], now: float, budget_s: float
) -> None:
    """Set each row's `latency_us`, `publishing_us` and `late`, for a publication at `now`."""
