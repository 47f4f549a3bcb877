"""Samples from a ZeroMQ socket, in GNU Radio's stream format."""

import math
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
import zmq

from polarsdr import checks
from polarsdr.io.sockets import Endpoint, checked_address
from polarsdr.io.zmq_reader import MessageQueue, Reader
from polarsdr.stream.batches import Samples
from polarsdr.stream.block import Source
from polarsdr.stream.context import Context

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
        self._queue = MessageQueue(int(min(room, _MAX_QUEUE_BYTES)), budget_s or math.inf)
        self._endpoint = Endpoint(self._kind, *self._curve)
        self._endpoint.prepare_to_connect(self._address)
        self._reader = Reader(
            self._endpoint.socket,
            self._queue,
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
        most_samples = _BUDGETED_BATCH_SAMPLES if self.context.budget_s else _BATCH_SAMPLES
        messages = self._queue.take(most_samples, timeout_s)
        if not messages:
            return None
        firsts, ends, arrivals, pieces = zip(*messages, strict=True)
        data = np.frombuffer(b"".join(pieces), self._dtype)
        self.context.backlog = self._queue.bytes / data.nbytes
        jump = 0 if self._expected is None else firsts[0] - self._expected
        lost = jump if 0 <= jump <= _LONGEST_LOSS else 0
        self._restarts += jump != lost
        self._expected = ends[-1]
        stamps = (np.array(ends), np.array(arrivals)) if len(messages) > 1 else None
        return Samples(data, firsts[0], arrivals[-1], gap=jump != 0, lost=lost, messages=stamps)

    def close(self) -> None:
        if self._thread:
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
