"""Samples to a ZeroMQ socket, in GNU Radio's tagged stream format."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import zmq

from polarsdr.base import checks
from polarsdr.base.settings import InputFile
from polarsdr.blocks.outlet import BoundSocketSink
from polarsdr.blocks.zmq_source import DEFAULT_ADDRESS
from polarsdr.code.embedding import Code
from polarsdr.io.zmq.bound_socket import BoundSocket
from polarsdr.io.zmq.sockets import checked_address
from polarsdr.io.zmq.tagged_stream import MAGIC, pack_header
from polarsdr.stream.batches import Samples
from polarsdr.stream.context import Context

_LOSSLESS_MESSAGES = 16  # queued for each subscriber of a stream that can wait
_LIVE_MESSAGES = 200  # the same for a live stream: more ride out a longer stall, but add delay
_BUDGETED_MESSAGES = 100  # the same under a budget, of which each holds a fraction


class ZmqSink(BoundSocketSink):
    """Binds a PUB socket. A live stream never waits; any other waits for its subscribers."""

    takes = Samples
    shared_counts = ("samples", "frames")

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        *,
        tagged: bool = True,
        curve_key: InputFile | None = None,
        curve_peer: InputFile | None = None,
    ) -> None:
        self.address = checked_address("address", address)
        self._tagged = checks.flag("tagged", tagged)
        self._curve = curve_key, curve_peer
        self._samples_sent = 0

    def open(self, context: Context) -> None:
        super().open(context)
        self._lossless = not context.live
        live_backlog = _BUDGETED_MESSAGES if context.budget_s else _LIVE_MESSAGES
        backlog = _LOSSLESS_MESSAGES if self._lossless else live_backlog
        self._socket = BoundSocket(
            zmq.XPUB, backlog, self._lossless, context.stopping, *self._curve
        )
        self.address = self._socket.bind(self.address, context.warn)

    def wait_for_subscriber(self) -> None:
        """Wait until somebody subscribes, or the run stops."""
        start = time.monotonic()
        self._socket.wait_until_wanted(MAGIC if self._tagged else b"")
        self.waited_s += time.monotonic() - start

    def write(self, batch: Samples) -> None:
        if self._lossless and not self._samples_sent:
            self.wait_for_subscriber()
        header = pack_header(batch.index, batch.tags) if self._tagged else b""
        if batch.tags and not self._tagged:
            self.context.warn(
                "without tags, a receiver learns neither a file's length nor that its frames of "
                "zeros are no DC"
            )
        is_sent = self._socket.send(header + np.ascontiguousarray(batch.data).data)
        if is_sent or not self._lossless:  # a live stream's receiver counts what it misses
            self._samples_sent += len(batch)

    def counts(self) -> dict[str, Any]:
        return {"samples": self._samples_sent, "address": self.address}

    def hints(self, summary: dict[str, Any]) -> Iterator[str]:
        if self._lossless and not self._samples_sent:
            yield f"Nothing was sent: nobody subscribed to {self.address}."


class CodewordSink(ZmqSink):
    """A `ZmqSink` for codewords back to back, which counts the frames that it sent."""

    def __init__(self, code: Code, address: str = DEFAULT_ADDRESS, **options: Any) -> None:
        super().__init__(address, **options)
        self._n = code.n

    def counts(self) -> dict[str, Any]:
        return super().counts() | {"frames": self._samples_sent // self._n}
