"""Samples from a ZeroMQ socket, in GNU Radio's stream format."""

import math
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
import zmq

from polarsdr.base import checks
from polarsdr.io.zmq.sample_reader import Reader
from polarsdr.io.zmq.sockets import Endpoint, checked_address
from polarsdr.stream.batches import Samples
from polarsdr.stream.block import Source
from polarsdr.stream.context import Context
from polarsdr.stream.sample_queue import Piece, SampleQueue

DEFAULT_ADDRESS = "tcp://127.0.0.1:5555"

_SOCKETS = {"sub": zmq.SUB, "pull": zmq.PULL}
_SAMPLE_TYPES = {"float32": np.dtype("<f4"), "complex64": np.dtype("<c8")}
_LONGEST_LOSS = 1 << 32  # a longer jump of the index is a restart
# Large batches cost less a frame, and small ones let a budget plan more often.
_BATCH_SAMPLES, _BUDGETED_BATCH_SAMPLES = 1 << 20, 1 << 18
_QUEUE_BYTES = 4 << 20
_MAX_QUEUE_BYTES = 96 << 20
_FASTEST_BYTES_PER_S = 2e9


class ZmqSource(Source):
    """Connects to a PUB (`socket="sub"`) or PUSH (`"pull"`) socket, and reconnects for ever.

    A `tagged` stream says where each message belongs, so losses are counted and survived. `key`
    picks one of a publisher's streams. `sample_rate` is only passed on, to blocks that need it.
    """

    gives = Samples

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        *,
        socket: str = "sub",
        sample_type: str = "float32",
        tagged: bool = True,
        key: str = "",
        sample_rate: float | None = None,
        curve_key: str | None = None,
        curve_peer: str | None = None,
    ) -> None:
        self._address = checked_address("address", address)
        self._kind = _SOCKETS[checks.choice("socket", socket, _SOCKETS)]
        self._dtype = _SAMPLE_TYPES[checks.choice("sample_type", sample_type, _SAMPLE_TYPES)]
        self._tagged = checks.flag("tagged", tagged)
        self._key = str(key).encode()
        self._rate = None if sample_rate is None else checks.real("sample_rate", sample_rate, 1)
        self._curve = curve_key, curve_peer
        self._endpoint: Endpoint | None = None
        self._thread: threading.Thread | None = None
        self._expected: int | None = None
        self._restarts = 0

    def open(self, context: Context) -> None:
        super().open(context)
        context.live, context.sample_rate = True, self._rate
        context.real = self._dtype.kind == "f"
        # Under a budget the queue holds the backlog, where its age is known, and stale frames are
        # shed from it: room for that much of the fastest stream, and for a pause of the program.
        budget_s = context.budget_s
        room = (budget_s + 0.02) * _FASTEST_BYTES_PER_S if budget_s else _QUEUE_BYTES
        self._queue = SampleQueue(
            self._dtype, int(min(room, _MAX_QUEUE_BYTES)), budget_s or math.inf
        )
        self._batch_samples = _BUDGETED_BATCH_SAMPLES if budget_s else _BATCH_SAMPLES
        self._endpoint = Endpoint(self._kind, *self._curve)
        self._endpoint.prepare_to_connect(self._address)
        self._reader = Reader(
            self._endpoint.socket,
            self._enqueue,
            context.warn,
            tagged=self._tagged,
            sample_bytes=self._dtype.itemsize,
            key=self._key,
        )
        if self._kind == zmq.SUB:
            self._endpoint.socket.subscribe(self._key)

    def start(self) -> None:
        self._thread = self.context.spawn(lambda: self._reader.run(self._address), "ZeroMQ reader")

    def read(self, timeout_s: float) -> Samples | None:
        batch = self._queue.take(self._batch_samples, timeout_s)
        if batch:
            self.context.backlog = self._queue.samples / len(batch)
        return batch

    def close(self) -> None:
        if self._thread:
            self._reader.closed = True
            self._queue.close()
            self._thread.join()
        if self._endpoint:
            self._endpoint.close()

    def counts(self) -> dict[str, Any]:
        return {"restarts": self._restarts, **self._reader.counts}

    def hints(self, summary: dict[str, Any]) -> Iterator[str]:
        if summary["samples"]:
            broken = summary["restarts"] > 3 or summary["samples_lost"] > summary["samples"] / 2
            if broken and not summary["frames_ok"]:
                yield "The messages' indices do not follow on. Check source.sample_type."
        elif summary["messages_malformed"]:
            yield "Messages came, but none held samples in the expected format: see the warnings."
        elif self._reader.ever_connected:
            yield f"{self._address} answered, but sent nothing. Check the sender, and source.key."
        else:
            yield f"No sender answered at {self._address}. Check --address, and that it is running."

    def _enqueue(self, data: memoryview, first: int, arrival: float) -> None:
        """In the reader's thread. A long message makes several pieces."""
        jump = 0 if self._expected is None else first - self._expected
        gap, lost = jump != 0, jump if 0 <= jump <= _LONGEST_LOSS else 0
        self._restarts += jump != lost
        size, pieces = self._dtype.itemsize, []
        while data:
            part, data = data[: self._batch_samples * size], data[self._batch_samples * size :]
            self._expected = end = first + len(part) // size
            pieces.append(Piece(part, first, end, arrival, gap, lost))
            first, gap, lost = end, False, 0
        self._queue.put(*pieces)
