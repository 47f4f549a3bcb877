"""Samples from a ZeroMQ socket, in GNU Radio's stream format."""

import math
import threading
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import zmq

from polarsdr.base import checks
from polarsdr.base.settings import InputFile
from polarsdr.io.zmq.connection import Connection
from polarsdr.io.zmq.sample_messages import SampleMessages
from polarsdr.io.zmq.sample_reader import KEEPING_UP_S, SocketReader
from polarsdr.io.zmq.sockets import Endpoint, checked_address
from polarsdr.io.zmq.tagged_stream import Tags
from polarsdr.stream.batches import Samples
from polarsdr.stream.block import Source
from polarsdr.stream.context import Context
from polarsdr.stream.copied_samples import copied_samples
from polarsdr.stream.sample_queue import SamplePiece, SampleQueue

DEFAULT_ADDRESS = "tcp://127.0.0.1:5555"

_SOCKETS = {"sub": zmq.SUB, "pull": zmq.PULL}
_SAMPLE_TYPES = {"float32": np.dtype("<f4"), "complex64": np.dtype("<c8")}
_MAX_LOSS = 1 << 32  # a longer jump of the index is a restart
# Large batches cost less a frame, and small ones let a budget plan more often.
_BATCH_SAMPLES, _BUDGETED_BATCH_SAMPLES = 1 << 20, 1 << 18
# Prompt reads of one ZeroMQ message each, after which the chain reads the socket itself.
_READS_BEFORE_DIRECT = 8
_QUEUE_BYTES = 4 << 20  # without a budget; a full queue then holds the sender back
# Under a budget the queue holds the backlog, where its age is known, and drops what is stale. It
# has room for a budget and a stall of the program at the fastest rate, up to a limit.
_STALL_S, _FASTEST_BYTES_PER_S, _MAX_QUEUE_BYTES = 0.02, 2e9, 96 << 20
_MAX_RESTARTS = 3  # more of them, without a good frame, suggest a wrong sample type


class ZmqSource(Source):
    """Connects to a PUB (`socket="sub"`) or PUSH (`"pull"`) socket, and reconnects for ever.

    A `tagged` stream says where each ZeroMQ message belongs, so losses are counted and survived. In
    any other, the first sample starts a frame. `key` picks one of a publisher's streams.
    `sample_rate` is only passed on, to blocks that need it. With `busy_poll` it does not sleep
    while it keeps up, which shortens the latency and takes a whole core.
    """

    gives = Samples
    hints_early = True
    settable = ("budget",)

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        *,
        socket: str = "sub",
        sample_type: str = "float32",
        tagged: bool = True,
        key: str = "",
        sample_rate: float | None = None,
        curve_key: InputFile | None = None,
        curve_peer: InputFile | None = None,
        busy_poll: bool = False,
    ) -> None:
        self._busy_poll = checks.flag("busy_poll", busy_poll)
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
        self._restarts = self._prompt_reads = 0
        self._returned_at = 0.0

    def open(self, context: Context) -> None:
        super().open(context)
        context.live, context.sample_rate = True, self._rate
        context.edge.real = self._dtype.kind == "f"
        self._queue = SampleQueue(self._dtype, _QUEUE_BYTES)
        self.apply(None)
        self._endpoint = Endpoint(self._kind, *self._curve)
        self._endpoint.prepare_to_connect(self._address)
        socket, size = self._endpoint.socket, self._dtype.itemsize
        self._messages = SampleMessages(
            socket, context.warn, tagged=self._tagged, sample_bytes=size, key=self._key
        )
        self._connection = Connection(socket, context.warn)
        self._reader = SocketReader(
            socket, self._messages, self._connection, self._enqueue, self._busy_poll
        )
        if self._kind == zmq.SUB:
            socket.subscribe(self._key)

    def apply(self, prepared: object) -> None:
        budget_s = self.context.budget_s
        room = (budget_s + _STALL_S) * _FASTEST_BYTES_PER_S if budget_s else _QUEUE_BYTES
        self._queue.limit(int(min(room, _MAX_QUEUE_BYTES)), budget_s or math.inf)
        self._batch_samples = _BUDGETED_BATCH_SAMPLES if budget_s else _BATCH_SAMPLES

    def start(self) -> None:
        self._thread = self.context.spawn(lambda: self._reader.run(self._address), "ZeroMQ reader")

    def read(self, timeout_s: float) -> Samples | None:
        reader, queue = self._reader, self._queue
        # The reader may hold its lock while it waits for room, so the queue is emptied first.
        if reader.is_direct and not queue.samples:
            with reader.lock:
                if reader.is_direct and not queue.samples:
                    return self._read_socket(timeout_s)
        is_back_soon = time.monotonic() - self._returned_at < KEEPING_UP_S and not queue.samples
        batch = queue.take(self._batch_samples, timeout_s)
        if batch:
            self.backlog = queue.samples / len(batch)
            self._prompt_reads = (
                self._prompt_reads + 1 if is_back_soon and not batch.messages else 0
            )
            reader.wants_direct = self._prompt_reads >= _READS_BEFORE_DIRECT
        self._returned_at = time.monotonic()
        return batch

    def close(self) -> None:
        if self._thread:
            self._reader.close()
            self._queue.close()
            self._thread.join()
        if self._endpoint:
            self._endpoint.close()

    def counts(self) -> dict[str, Any]:
        return {
            "restarts": self._restarts,
            "messages_malformed": self._messages.malformed,
            "samples_waiting": self._queue.samples,
            **self._connection.counts,
        }

    def hints(self, summary: dict[str, Any]) -> Iterator[str]:
        if summary["samples"]:
            broken = (
                summary["restarts"] > _MAX_RESTARTS
                or summary["samples_lost"] > summary["samples"] / 2
            )
            if broken and not summary["frames_ok"]:
                yield "The messages' indices do not follow on. Check source.sample_type."
        elif summary["messages_malformed"]:
            yield "Messages came, but none held samples in the expected format: see the warnings."
        elif self._connection.ever_connected:
            yield f"{self._address} answered, but sent nothing. Check the sender, and source.key."
        else:
            yield f"No sender answered at {self._address}. Check --address, and that it is running."

    def _read_socket(self, timeout_s: float) -> Samples | None:
        self._prompt_reads, self.backlog = 0, 0.0
        if not (message := self._reader.take(timeout_s)):
            return None
        data, first, tags, arrival = message
        if first != self._expected or len(data) > self._batch_samples:
            self._enqueue(*message)
            return None
        self._expected = first + len(data) // self._dtype.itemsize
        return copied_samples(data, self._dtype, first, arrival, tags)

    def _enqueue(self, data: memoryview, first: int, tags: Tags, arrival: float) -> None:
        """Queue a ZeroMQ message in pieces of at most a batch, and mark any jump of the index."""
        jump = 0 if self._expected is None else first - self._expected
        gap, lost = jump != 0, jump
        if not 0 <= jump <= _MAX_LOSS:
            self._restarts += 1
            lost = first if jump < 0 and first <= _MAX_LOSS else 0  # a sender starts at 0
        size, pieces = self._dtype.itemsize, []
        while data:
            part, data = data[: self._batch_samples * size], data[self._batch_samples * size :]
            self._expected = end = first + len(part) // size
            own = tuple(tag for tag in tags if first <= tag[0] < end) if tags else ()
            pieces.append(SamplePiece(part, first, end, arrival, gap, lost, own))
            first, gap, lost = end, False, 0
        self._queue.put(*pieces)
