"""A bound socket for one-part messages, which either never waits or never loses one."""

import threading
from collections.abc import Callable
from contextlib import nullcontext

import zmq

from polarsdr.io.zmq.ipc import Connections
from polarsdr.io.zmq.sockets import Audience, Endpoint

_PATIENCE_MS = 50  # between looks at `stopping`


class Outlet:
    """An XPUB or PUSH socket that queues `backlog` messages for each reader.

    If it is `lossless`, it waits for readers that are absent or behind, until `stopping` is set.
    """

    def __init__(
        self,
        kind: int,
        backlog: int,
        lossless: bool,
        stopping: threading.Event,
        curve_key: str | None = None,
        curve_peer: str | None = None,
    ) -> None:
        self._endpoint = Endpoint(kind, curve_key, curve_peer)
        self._socket = self._endpoint.socket
        self._lossless, self._stopping = lossless, stopping
        self._socket.sndhwm, self._socket.sndtimeo = backlog, _PATIENCE_MS if lossless else 0
        self._audience: Audience | None = None
        self._ipc: Connections | None = None
        if kind == zmq.XPUB:
            self._socket.xpub_nodrop = lossless
            self._audience = Audience(self._socket)

    def bind(self, address: str, warn: Callable[[str], None]) -> str:
        if self._lossless and address.startswith("ipc://"):
            self._ipc = Connections(self._socket)
        return self._endpoint.bind(address, warn)

    def is_wanted(self, message: bytes) -> bool:
        """False if no subscription matches a message that starts like this."""
        return not self._audience or self._audience.wants(message)

    def wait_until_wanted(self, message: bytes) -> bool:
        return not self._audience or self._audience.wait(self._stopping, message)

    def send(self, message: bytes) -> bool:
        """Returns whether libzmq took the message."""
        # Even with XPUB_NODROP, a message that matches no subscription is dropped.
        while not self._lossless or self.wait_until_wanted(message):
            try:
                self._socket.send(message)
            except zmq.Again:
                if not self._lossless or self._stopping.is_set():
                    break
            else:
                return True
        return False

    def tend(self) -> None:
        """Call now and then, or the notices of readers that come and go pile up."""
        if self._audience:
            self._audience.topics()
        else:
            self._socket.poll(0)
        if self._ipc:
            self._ipc.update()

    def flush(self) -> None:
        """If it is lossless, this waits for the last message to leave, and closes the socket."""
        if self._lossless:
            with self._ipc.held_open(self._stopping) if self._ipc else nullcontext():
                self._endpoint.close(wait_until=self._stopping)

    def close(self) -> None:
        if self._ipc:
            self._ipc.close()
        self._endpoint.close()
