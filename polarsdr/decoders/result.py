"""What a decoder returns for each frame."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The kernels mirror this layout in counters.pxd.
COUNTERS = np.dtype(
    [
        ("llr_updates", np.int64),
        ("splits", np.int64),
        ("split_steps", np.int64),
        ("sorts", np.int64),
        ("copies", np.int64),
        ("pruned", np.int64),
        ("dropped", np.int64),
        ("mean_paths", np.float64),
        ("peak_paths", np.int64),
        ("time_steps", np.int64),
        ("pss_cycles", np.int64),
    ]
)


@dataclass(frozen=True)
class Outputs:
    """The arrays that an engine fills, one row per frame."""

    bits: NDArray[np.uint8]  # (frames, payload positions)
    crc_ok: NDArray[np.bool_]
    counters: NDArray[np.void]  # COUNTERS, zero at first


@dataclass(frozen=True)
class DecodeResult:
    """Payload bits, CRC verdicts and counters: a row or value per frame, as the input was shaped."""

    bits: NDArray[np.uint8]
    crc_ok: Any
    stats: dict[str, Any]
