"""What a decoder returns for each frame."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.decoders.counter_layout import Counters

COUNTERS: np.dtype[Any] = np.dtype(Counters)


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
