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
    name: str | None = None  # of the file that it comes from
    flows: bool = False  # it comes from a pipe, and is sent before its message has ended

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
    # The sender's tags: the index at which a frame starts, and the bytes of its payload.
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


def cut_samples(batch: Samples, first: int, end: int) -> Samples:
    """The part of a batch from stream index `first` up to `end`."""
    is_head, is_tail = first == batch.index, end == batch.end
    if is_head and is_tail:
        return batch
    return replace(
        batch,
        data=batch.data[first - batch.index : end - batch.index],
        index=first,
        arrival=float(batch.arrival_of(end - 1)),
        gap=batch.gap and is_head,
        lost=batch.lost if is_head else 0,
        ends_burst=batch.ends_burst and is_tail,
        tags=tuple(tag for tag in batch.tags if first <= tag[0] < end),
    )


@dataclass(frozen=True)
class Frames:
    """The base of soft and decoded frames: a telemetry row and an arrival time for each."""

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
    """Frames before the decoder, as LLRs in which a positive value means bit 0.

    Start `rows` from `blank_rows`, and fill in `sample_index`, `esn0_db` and whatever else is
    known.
    """

    llrs: NDArray[np.float32]  # (frames, n) true LLRs
    symbols: NDArray[np.complex64] | None = None  # (frames, any) near ±1, for the constellation
    sent: NDArray[np.uint8] | None = None  # (frames, k) payload bits, where they are known
    code: Code | None = None  # if it is not the flowgraph's
    lengths: NDArray[np.int32] | None = None  # each payload's bytes, as its sender said, or -1
    bits_per_symbol: int = 1  # coded bits, which relate `esn0_db` to Eb/N0


@dataclass(frozen=True)
class DecodedFrames(Frames):
    """Frames after the decoder, the failed ones too: `rows["crc_ok"]` tells them apart."""

    llrs: NDArray[np.float32]
    bits: NDArray[np.uint8]  # (frames, k); zeros for a shed frame
    payloads: NDArray[np.uint8]  # (frames, any) bytes: the packed bits, until a deframer cuts them
    lengths: NDArray[np.int32]  # how many of each row's bytes count

    def good_bytes(self) -> bytes:
        """The payloads of the frames that passed their CRC, joined in order."""
        good = self.rows["crc_ok"]
        payloads, lengths = self.payloads[good], self.lengths[good]
        if (lengths == payloads.shape[1]).all():
            return payloads.tobytes()
        return payloads[np.arange(payloads.shape[1]) < lengths[:, None]].tobytes()


@dataclass(frozen=True)
class Messages:
    """The messages that a link has delivered. Iterating gives the whole ones.

    `flow` has the same bytes for a file or a pipe. There, a message that is sent from a pipe
    appears in parts as they come, even if it is never completed.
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
