"""What blocks pass to each other: arrays with a row per frame, never an object per frame.

Every `arrival` is in seconds of `time.monotonic()`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polarsdr.code.embedding import Code
from polarsdr.link.message import Message
from polarsdr.stream.rows import ROW, copy_rows


@dataclass(frozen=True)
class Bytes:
    """A piece of the user's data, on its way to a transmitter."""

    data: bytes
    ends_message: bool = False
    name: str | None = None  # of the file
    flows: bool = False  # it is of a pipe, and goes out before the message's end

    def __len__(self) -> int:
        return len(self.data)


@dataclass(frozen=True)
class Samples:
    """A stretch of the stream with no gap in it: complex64 IQ, or float32 audio or soft symbols."""

    data: NDArray
    index: int = 0  # of the first sample; lost samples count
    arrival: float = 0.0  # of the last sample
    gap: bool = False  # these do not follow on from the batch before: synchronise again
    lost: int = 0  # how many samples the gap swallowed, where that is known
    # Earlier samples arrived with the last, unless one of these says otherwise.
    clock_hz: float | None = None  # they came at this rate, as from a radio
    messages: tuple[NDArray[np.int64], NDArray[np.float64]] | None = None  # end indices, arrivals
    ends_burst: bool = False  # a transmitter falls silent after these
    # The sender's word that a frame starts at an index, with so many bytes of payload.
    tags: tuple[tuple[int, int], ...] = ()

    def __len__(self) -> int:
        return len(self.data)

    @property
    def end(self) -> int:
        """The index of the sample after the last."""
        return self.index + len(self.data)

    def arrival_of(self, indices: ArrayLike) -> NDArray[np.float64]:
        """When the samples at these stream indices arrived."""
        indices = np.asarray(indices)
        if self.messages is not None:
            ends, arrivals = self.messages
            return arrivals.take(ends.searchsorted(indices, "right"), mode="clip")
        if self.clock_hz:
            return self.arrival - (self.end - 1 - indices) / self.clock_hz
        return np.full(indices.shape, self.arrival)


@dataclass(frozen=True)
class Frames:
    """What soft and decoded frames have in common."""

    rows: NDArray[np.void]  # rows.ROW, filled in as the frames pass along the chain
    arrival: NDArray[np.float64]  # of each frame's last sample

    def __post_init__(self) -> None:
        # The kernels take the memory of these two as it is.
        object.__setattr__(self, "rows", np.ascontiguousarray(self.rows, ROW))
        object.__setattr__(self, "arrival", np.ascontiguousarray(self.arrival, np.float64))

    def __len__(self) -> int:
        return len(self.rows)

    def select(self, which: slice | NDArray) -> Self:
        """Some of the frames, by slice, mask or indices, with rows that the caller may change."""
        columns = {field.name: getattr(self, field.name) for field in fields(self)[1:]}
        chosen = {
            name: column[which]
            for name, column in columns.items()
            if isinstance(column, np.ndarray)
        }
        return replace(self, rows=copy_rows(self.rows, which), **chosen)


@dataclass(frozen=True)
class SoftFrames(Frames):
    """Start from `blank_rows`, and fill in `sample_index`, `esn0_db` and whatever else is known."""

    llrs: NDArray[np.float32]  # (frames, n) true LLRs
    symbols: NDArray[np.complex64] | None = None  # (frames, any) near ±1, for the constellation
    sent: NDArray[np.uint8] | None = None  # (frames, k) payload bits, where they are known
    code: Code | None = None  # if it is not the flowgraph's
    lengths: NDArray[np.int32] | None = None  # each payload's bytes, as its sender said, or -1
    bits_per_symbol: int = 1  # of the code, which relates `esn0_db` to Eb/N0


@dataclass(frozen=True)
class DecodedFrames(Frames):
    """Frames after the decoder, the failed ones too: `rows["crc_ok"]` tells them apart."""

    llrs: NDArray[np.float32]
    bits: NDArray[np.uint8]  # (frames, k); zeros for a shed frame
    payloads: NDArray[np.uint8]  # (frames, any) bytes: the packed bits, until a deframer cuts them
    lengths: NDArray[np.int32]  # how many of each row's bytes count

    def good_bytes(self) -> bytes:
        """What the frames that passed their CRC carried, in order."""
        good = self.rows["crc_ok"]
        payloads, lengths = self.payloads[good], self.lengths[good]
        if (lengths == payloads.shape[1]).all():
            return payloads.tobytes()
        return payloads[np.arange(payloads.shape[1]) < lengths[:, None]].tobytes()


@dataclass(frozen=True)
class Messages:
    """What a link has delivered. Iterating gives the whole messages.

    `flow` has the same bytes for a file or a pipe. There a message that is sent as it flows stands
    in parts, as they come, and so also if it never ends whole.
    """

    whole: tuple[Message, ...] = ()
    flow: tuple[Message, ...] = ()

    def __iter__(self) -> Iterator[Message]:
        return iter(self.whole)

    def __len__(self) -> int:
        return len(self.whole)


@dataclass(frozen=True)
class Change:
    """New settings, such as a frequency, which hold for the batches that come after this."""

    values: dict[str, Any]

    @property
    def retunes(self) -> bool:
        """Whether the signal jumps here, so that no frame lies across it."""
        return not self.values.keys().isdisjoint(("frequency", "ppm", "offset"))


@dataclass(frozen=True)
class RemoteRows:
    """Telemetry from another process, with the description of its run."""

    about: dict[str, Any]
    rows: NDArray[np.void]
    receiver: str = ""  # tells apart those that run at the same time

    def __len__(self) -> int:
        return len(self.rows)
