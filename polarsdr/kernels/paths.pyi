from typing import Any

import numpy as np
from numpy.typing import NDArray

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
        llrs: NDArray[np.float32] | NDArray[np.int8],
        rows: NDArray[np.intp] | None,
        tables: NDArray[np.float32],
        bits: NDArray[np.uint8],
        crc_ok: NDArray[np.bool_],
        counters: NDArray[np.void],
        surprises: NDArray[np.float32] | None,
    ) -> None: ...
