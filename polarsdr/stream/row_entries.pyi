from typing import Any

import numpy as np
from numpy.typing import NDArray

def note_pass(
    array: NDArray[np.void],
    which: NDArray[np.intp] | None,
    out: Any,
    last_sizes: NDArray[np.int64],
    longest: int,
    as_selected: bool,
    budgeted: bool,
    has_crc: bool,
) -> int:
    """Enter a decoder's `Outputs` for the frames `which` (None: all). Returns how many failed."""

def note_decoded(
    array: NDArray[np.void], arrival: NDArray[np.float64], started: float, ended: float, shed: int
) -> None:
    """The first `shed` frames got no pass."""

def note_errors(
    array: NDArray[np.void], bits: NDArray[np.uint8], sent: NDArray[np.uint8], k: int
) -> None: ...
def number(
    array: NDArray[np.void], arrival: NDArray[np.float64], first: int, epoch_ns: int
) -> None:
    """`epoch_ns` is the wall time at which the clock of `arrival` was zero."""

def note_published(
    array: NDArray[np.void], arrival: NDArray[np.float64], now: float, budget_s: float
) -> None: ...
def packed(bits: NDArray[np.uint8]) -> tuple[NDArray[np.uint8], NDArray[np.int32]]:
    """Each frame's bits as bytes, and how many those are."""
