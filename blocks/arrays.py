"""Samples from the program's own arrays."""

import threading
import time
from collections import deque
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from polarsdr.base import checks
from polarsdr.stream.batches import Samples
from polarsdr.stream.block import EndOfStream, Source
from polarsdr.stream.context import Context

_BATCH_SAMPLES = 1 << 17  # the most in one batch: longer arrays are cut
_QUEUED_SAMPLES = 1 << 22  # the most that wait for the chain
_POLL_S = 0.1  # how often a blocked `push` checks `stopping`


class ArraySource(Source):
    """Takes one array, an iterable of arrays, or else what the program gives to `push`.

    Arrays are one-dimensional, and follow on from each other. They are IQ, unless `real` says that
    they are audio or soft symbols; for a single array, its type says so. Once 4 million samples
    wait, `push` waits too. With `live`, it drops the array instead, and the loss is counted.
    """

    gives = Samples

    def __init__(
        self,
        arrays: np.ndarray | Iterable[ArrayLike] | None = None,
        sample_rate: float | None = None,
        frequency: float | None = None,
        *,
        real: bool | None = None,
        live: bool = False,
    ) -> None:
        if isinstance(arrays, np.ndarray):
            real = np.isrealobj(_checked(arrays)) if real is None else real
            arrays = _cut(arrays)
        self._arrays = None if arrays is None else iter(arrays)
        self._rate = None if sample_rate is None else checks.real("sample_rate", sample_rate, 1e-3)
        self._frequency = None if frequency is None else checks.real("frequency", frequency)
        self._real, self._live = checks.flag("real", bool(real)), checks.flag("live", live)
        self._queue: deque[Samples] = deque()
        self._changed = threading.Condition()
        self._index = self._queued = self._lost = 0
        self._has_started = self._has_ended = False

    def push(self, samples: ArrayLike) -> None:
        """Add a copy of these samples to the stream, from any thread."""
        array, arrival = _checked(samples), time.monotonic()
        if self._real and np.iscomplexobj(array):
            raise TypeError("this source was made for real samples, and these are complex")
        dtype = np.float32 if np.isrealobj(array) else np.complex64
        for piece in _cut(array):
            with self._changed:
                while self._is_full() and not (self._live or self._is_over()):
                    self._changed.wait(_POLL_S)
                if self._is_over():
                    raise ValueError("the stream has ended, and takes no more samples")
                if self._is_full():
                    self._lost += len(piece)
                    self._index += len(piece)
                else:
                    self._put(piece.astype(dtype), arrival)

    def end(self) -> None:
        """End the stream. The run ends once it has worked through what was pushed."""
        with self._changed:
            if self._lost:
                self._put(np.zeros(0, np.float32), time.monotonic())
            self._has_ended = True
            self._changed.notify_all()

    def open(self, context: Context) -> None:
        super().open(context)
        context.sample_rate, context.frequency_hz = self._rate, self._frequency
        context.live, context.edge.real = self._live, self._real

    def start(self) -> None:
        self._has_started = True
        if self._arrays:
            # It is not joined, since the program's iterator may wait for ever.
            self.context.spawn(self._feed, "arrays")

    def read(self, timeout_s: float) -> Samples | None:
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._has_ended, timeout_s)
            if not self._queue:
                if self._has_ended:
                    raise EndOfStream
                return None
            batch = self._queue.popleft()
            self._queued -= len(batch)
            self.backlog = self._queued / max(len(batch), 1) if self._live else 0.0
            self._changed.notify_all()
            return batch

    def close(self) -> None:
        self.end()

    def _put(self, data: np.ndarray, arrival: float) -> None:
        self._queue.append(Samples(data, self._index, arrival, self._lost > 0, self._lost))
        self._index, self._queued, self._lost = self._index + len(data), self._queued + len(data), 0
        self._changed.notify_all()

    def _is_full(self) -> bool:
        """Never true before the run, when nothing could make room."""
        return self._has_started and self._queued >= _QUEUED_SAMPLES

    def _is_over(self) -> bool:
        return self._has_ended or (self._has_started and self.context.stopping.is_set())

    def _feed(self) -> None:
        try:
            for array in self._arrays or ():
                self.push(array)
        except ValueError:
            if not self._is_over():
                raise
        self.end()


def _checked(samples: ArrayLike) -> np.ndarray:
    array = np.asarray(samples)
    if array.dtype.kind not in "iufc":
        raise TypeError(f"samples must be numbers, not {array.dtype}")
    if array.ndim != 1:
        raise ValueError(f"samples must be a one-dimensional array, not of shape {array.shape}")
    return array


def _cut(array: np.ndarray) -> list[np.ndarray]:
    return [array[first:][:_BATCH_SAMPLES] for first in range(0, len(array), _BATCH_SAMPLES)]
