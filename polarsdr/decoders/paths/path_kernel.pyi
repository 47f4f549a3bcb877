from typing import Any

import numpy as np
from numpy.typing import NDArray

Llrs = NDArray[np.float32] | NDArray[np.int8]

class Kernel:
    def __init__(
        self,
        *,
        plan: Any,
        rules: list[tuple[int, float]],
        nodes: NDArray[np.int32],
        may_split: NDArray[np.uint8],
        parity_feeds: NDArray[np.uint64],
        checks: NDArray[np.uint64],
        check_values: NDArray[np.uint8],
        payload_positions: NDArray[np.int32],
    ) -> None: ...
    def decode(
        self,
        array: Llrs,
        rows: NDArray[np.intp] | None,
        table: NDArray[np.float32],
        table_rows: NDArray[np.float64] | None,
        bits: NDArray[np.uint8],
        crc_ok: NDArray[np.bool_],
        counters: NDArray[np.void],
        surprises: NDArray[np.float32] | None,
    ) -> None: ...

def mean_squares(array: Llrs, limit: float, out: NDArray[np.float64]) -> None:
    """Of each frame's LLRs, with erasures left out and magnitudes limited."""

def wrong_decisions(
    array: Llrs, codewords: NDArray[np.uint8], exact: bool, out: NDArray[np.bool_]
) -> None:
    """Mark the bits of u whose LLR is not for the truth, given all the true bits before."""
