"""The hand-over from the thread that reads a radio or a socket to the one that decodes."""

import math
import threading
import time
from collections import deque
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from polarsdr.stream.batches import Samples

_PIECE_OVERHEAD_BYTES = 1024  # what a queued piece costs besides its samples
_POLL_S = 0.05  # how often a blocked `put` checks the age of the oldest piece


class SamplePiece(NamedTuple):
    """A light form of `Samples`, from stream index `first` up to `end`."""

    data: memoryview | bytes
    first: int
    end: int
    arrival: float
    gap: bool = False
    lost: int = 0
    tags: tuple[tuple[int, int], ...] = ()


class SampleQueue:
    """A bounded queue of samples, between one producer and one consumer.

    When it is full, `put` drops what is older than `max_age_s`, and otherwise waits. With
    `clock_hz`, samples count as arriving at that rate, and not a piece at a time.
    """

    def __init__(
        self,
        dtype: DTypeLike,
        capacity_bytes: int,
        max_age_s: float = math.inf,
        clock_hz: float | None = None,
    ) -> None:
        self._dtype, self._clock_hz = np.dtype(dtype), clock_hz
        self._capacity, self._max_age_s = capacity_bytes, max_age_s
        self._pieces: deque[SamplePiece] = deque()
        self._changed = threading.Condition(threading.Lock())
        self._closed = False
        self.samples = self.dropped = 0

    def put(self, piece: SamplePiece, *following: SamplePiece) -> None:
        """Append pieces that arrived together, once there is room for the first."""
        pieces = self._pieces
        with self._changed:
            while self._is_full() and not self._closed:
                if time.monotonic() - pieces[0].arrival <= self._max_age_s:
                    self._changed.wait(_POLL_S)
                    continue
                oldest = pieces.popleft()
                count = oldest.end - oldest.first
                self.samples, self.dropped = self.samples - count, self.dropped + count
                if pieces:
                    pieces[0] = _after_loss(pieces[0], oldest.lost + count)
                else:
                    piece = _after_loss(piece, oldest.lost + count)
            pieces += piece, *following
            self.samples += pieces[-1].end - piece.first
            self._changed.notify()

    def take(self, most_samples: int, timeout_s: float) -> Samples | None:
        """What has arrived, up to the next gap. Only a lone piece may exceed `most_samples`."""
        pieces = self._pieces
        with self._changed:
            if not pieces and timeout_s > 0:
                self._changed.wait(timeout_s)
            if not pieces:
                return None
            run = [pieces.popleft()]
            first = run[0].first
            while pieces and not pieces[0].gap and pieces[0].end - first <= most_samples:
                run.append(pieces.popleft())
            self.samples -= run[-1].end - first
            self._changed.notify()
        parts, _, ends, arrivals, gaps, losses, tags = zip(*run, strict=True)
        stamped = len(run) > 1 and not self._clock_hz
        stamps = (np.array(ends), np.array(arrivals)) if stamped else None
        data = np.frombuffer(b"".join(parts), self._dtype)
        batch = Samples(data, first, arrivals[-1], gaps[0], sum(losses), self._clock_hz, stamps)
        return replace(batch, tags=tuple(chain(*tags))) if any(tags) else batch

    def limit(self, capacity_bytes: int, max_age_s: float) -> None:
        """Change the capacity, and the age at which a full queue drops samples."""
        with self._changed:
            self._capacity, self._max_age_s = capacity_bytes, max_age_s
            self._changed.notify()

    def close(self) -> None:
        """Let a blocked `put` return."""
        with self._changed:
            self._closed = True
            self._changed.notify()

    def _is_full(self) -> bool:
        overhead = _PIECE_OVERHEAD_BYTES * len(self._pieces)
        return self.samples * self._dtype.itemsize + overhead >= self._capacity


def _after_loss(piece: SamplePiece, lost: int) -> SamplePiece:
    return piece._replace(gap=True, lost=piece.lost + lost)
