"""What a decoder returns for each frame."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.decoders.counter_layout import Counters

# "flips": a Rate-1 node tried too few. "choice": it was in the last list, but another won.
STAGES = ("", "gate", "filter", "selection", "trim", "flips", "choice")
COUNTERS: np.dtype[Any] = np.dtype(Counters)


# `Outputs` and `DecodeResult` are not frozen, since that would add a microsecond to every call.
@dataclass(slots=True)
class Outputs:
    """The arrays that an engine fills, one row per frame."""

    bits: NDArray[np.uint8]  # (frames, payload positions)
    crc_ok: NDArray[np.bool_]
    counters: NDArray[np.void]  # COUNTERS, zero at first
    confidence: NDArray[np.float64] | None = None  # with `min_confidence`


@dataclass(frozen=True)
class Candidates:
    """The final list, by rising metric. A place without a path has an infinite metric.

    A metric is the sum of |LLR| over the bits where the codeword disagrees with the LLR's sign. In
    exact arithmetic it is −ln P(codeword | LLRs), which adds the same amount to every path.
    """

    bits: NDArray[np.uint8]  # (frames, list_size, k)
    metrics: NDArray[np.float64]  # (frames, list_size), like the next
    crc_ok: NDArray[np.bool_]


@dataclass(slots=True)
class DecodeResult:
    """What `Decoder.decode` found: a row or value per frame, as the input was shaped.

    - `bits` are the payloads, and `crc_ok` says whether each may be trusted.
    - `stats` maps each counter's name, such as "mean_paths", to its values.
    - `list_size` is that of the frame's last pass.
    - `candidates` comes with `candidates=True`.
    - `confidence`, the probability that `bits` is right, comes with `soft=True` or
      `min_confidence`. `soft_bits`, the sent bits' a posteriori LLRs, come with `soft=True`.
    """

    bits: NDArray[np.uint8]
    crc_ok: Any
    stats: dict[str, Any]
    list_size: Any
    candidates: Candidates | None = None
    confidence: Any = None
    soft_bits: NDArray[np.float32] | None = None


@dataclass(frozen=True)
class Trace:
    """The list at each bit of u: a row per frame, as the input was shaped."""

    live_paths: NDArray[np.int64]  # after the bit; a fast node's bits all take its exit count
    splits: NDArray[np.int64]
    # Given the sent payloads: the bit of u at which the right path was lost, or else -1, and the
    # stage that lost it, as one of `STAGES`.
    lost_at: Any = None
    lost_by: Any = None


def blank_outputs(frames: int, width: int) -> Outputs:
    """Allocate outputs for `frames` payloads of `width` bits. Only the counters are initialised."""
    bits = np.empty((frames, width), np.uint8)
    return Outputs(bits, np.empty(frames, np.bool_), np.zeros(frames, COUNTERS))
