from typing import Any

import numpy as np
from numpy.typing import NDArray

def note_pass(
    array: NDArray[np.void],
    bits: NDArray[np.uint8],
    which: NDArray[np.intp] | None,
    result: Any,
    longest: int,
    as_selected: bool,
    budgeted: bool,
    has_crc: bool,
) -> int: ...
def note_decoded(
    array: NDArray[np.void],
    arrival: NDArray[np.float64],
    started: float,
    ended: float,
    shed: int,
    bits: NDArray[np.uint8],
    sent: NDArray[np.uint8] | None,
) -> None: ...
def number(
    array: NDArray[np.void], arrival: NDArray[np.float64], first: int, epoch_ns: int
) -> None: ...
def note_published(
    array: NDArray[np.void], arrival: NDArray[np.float64], now: float, budget_s: float
) -> None: ...
