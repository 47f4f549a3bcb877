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


# These two are made at every call, and freezing them would cost it a microsecond.
@dataclass(slots=True)
class Outputs:
    """The arrays that an engine fills, one row per frame."""

    bits: NDArray[np.uint8]  # (frames, payload positions)
    crc_ok: NDArray[np.bool_]
    counters: NDArray[np.void]  # COUNTERS, zero at first


@dataclass(slots=True)
class DecodeResult:
    """What `Decoder.decode` found: a row or value per frame, as the input was shaped."""

    bits: NDArray[np.uint8]
    crc_ok: Any
    stats: dict[str, Any]
    list_size: Any  # of the frame's last pass


@dataclass(frozen=True)
class Trace:
    """The list at each bit of u: a row per frame, as the input was shaped."""

    live_paths: NDArray[np.int64]  # after the bit; a fast node's bits all take its exit count
    splits: NDArray[np.int64]


def blank_outputs(frames: int, width: int) -> Outputs:
    bits = np.empty((frames, width), np.uint8)
    return Outputs(bits, np.empty(frames, np.bool_), np.zeros(frames, COUNTERS))
