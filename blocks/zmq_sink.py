"""Samples to a ZeroMQ socket, in GNU Radio's tagged stream format."""

import time
from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any

import numpy as np
import zmq

from polarsdr import checks
from polarsdr.blocks.zmq_source import DEFAULT_ADDRESS
from polarsdr.code.mother import Code
from polarsdr.io.gnuradio import pack_header
from polarsdr.io.ipc import Connections
from polarsdr.io.sockets import Audience, Endpoint, checked_address
from polarsdr.stream.batches import Samples
from polarsdr.stream.block import Sink
from polarsdr.stream.context import Context

_LOSSLESS_MESSAGES = 16
_LIVE_MESSAGES = 200
_BUDGETED_MESSAGES = 100  # each holds a fraction of the budget


class ZmqSink(Sink):
    """Binds a PUB socket. A live stream never waits; any other waits for its subscribers."""

    takes = Samples

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        *,
        tagged: bool = True,
        curve_key: str | None = None,
        curve_peer: str | None = None,
    ) -> None:
        self.address = checked_address("address", address)
        self._tagged = checks.flag("tagged", tagged)
        self._curve = curve_key, curve_peer
        self._endpoint: Endpoint | None = None
        self._ipc: Connections | None = None
        self._samples_sent = 0

    def open(self, context: Context) -> None:
        super().open(context)
        self._endpoint = Endpoint(zmq.XPUB, *self._curve)
        self._socket = self._endpoint.socket
        self._lossless = not context.live
        if self._lossless:
            self._socket.xpub_nodrop = True
            self._socket.sndhwm, self._socket.sndtimeo = _LOSSLESS_MESSAGES, 50
            self._ipc = Connections(self._socket) if self.address.startswith("ipc://") else None
        else:
            self._socket.sndhwm = _BUDGETED_MESSAGES if context.budget_s else _LIVE_MESSAGES
        self.address = self._endpoint.bind(self.address, context.warn)
        self.audience = Audience(self._socket)

    def write(self, batch: Samples) -> None:
        message = (pack_header(batch.index) if self._tagged else b"") + np.ascontiguousarray(
            batch.data
        ).data
        if self._lossless and not self._samples_sent:
            start = time.monotonic()
            self.audience.wait(self.context.stopping)
            self.context.waited_s += time.monotonic() - start
        while not self._lossless or self.audience.wait(self.context.stopping):
            try:
                self._socket.send(message)
            except zmq.Again:
                if self.context.stopping.is_set():
                    return
            else:
                self._samples_sent += len(batch)
                return

    def tick(self) -> None:
        self.audience.topics()  # or the notices of joins pile up
        if self._ipc:
            self._ipc.update()

    def flush(self) -> None:
        if self._endpoint and self._lossless:
            with self._ipc.held_open(self.context.stopping) if self._ipc else nullcontext():
                self._endpoint.close(wait_until=self.context.stopping)

    def close(self) -> None:
        if self._ipc:
            self._ipc.close()
        if self._endpoint:
            self._endpoint.close()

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
