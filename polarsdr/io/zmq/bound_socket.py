"""A bound socket for one-part ZeroMQ messages, which either never waits or never loses one."""

import threading
from collections.abc import Callable
from contextlib import nullcontext

import zmq

from polarsdr.io.zmq.ipc import AcceptedConnections
from polarsdr.io.zmq.sockets import Endpoint, Subscriptions

_SEND_TIMEOUT_MS = 50  # how often a blocked send checks `stopping`


class BoundSocket:
    """An XPUB or PUSH socket that queues `backlog` messages for each reader.

    If it is `lossless`, it waits for readers that are absent or behind, until `stopping` is set.
    Otherwise a reader that is behind misses messages, and the user is warned.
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
        self._backlog, self._lossless, self._stopping = backlog, lossless, stopping
        self._socket.sndhwm, self._socket.sndtimeo = backlog, _SEND_TIMEOUT_MS if lossless else 0
        self._subscriptions: Subscriptions | None = None
        self._connections: AcceptedConnections | None = None
        self._has_overflowed = False
        if kind == zmq.XPUB:
            self._socket.xpub_nodrop = True  # a full queue fails the send, which can be counted
            self._subscriptions = Subscriptions(self._socket)

    def bind(self, address: str, warn: Callable[[str], None]) -> str:
        """Bind, and return the address with the port that was picked."""
        self._warn, self._is_ipc = warn, address.startswith("ipc://")
        if self._is_ipc or not self._lossless:
            self._connections = AcceptedConnections(self._socket)
        self._address = self._endpoint.bind(address, warn)
        return self._address

    def is_wanted(self, message: bytes) -> bool:
        """False if no subscription matches a message that starts like this."""
        return not self._subscriptions or self._subscriptions.wants(message)

    def wait_until_wanted(self, message: bytes) -> bool:
        """Wait for a subscription that matches. Returns False if `stopping` came first."""
        return not self._subscriptions or self._subscriptions.wait(self._stopping, message)

    def send(self, message: bytes) -> bool:
        """Send one message. Returns False if a reader is known to miss it."""
        if not self._lossless:
            if self._try_send(message):
                return True
            self.poll_events()  # a send updates libzmq's view of the queues only every millisecond
            if self._try_send(message):
                return True
            self._handle_overflow(message)
            return False
        # Even with XPUB_NODROP, a message that matches no subscription is dropped.
        while self.wait_until_wanted(message):
            if self._try_send(message):
                return True
            if self._stopping.is_set():
                break
        return False

    def poll_events(self) -> None:
        """Take in the notices of readers that come and go, which would otherwise pile up."""
        if self._subscriptions:
            self._subscriptions.topics()
        else:
            self._socket.poll(0)
        if self._connections:
            self._connections.update()

    def flush(self) -> None:
        """Let the queued messages leave, close the socket, and warn if some did not leave.

        A lossless socket waits until `stopping` is set, and any other only for a moment.
        """
        give_up = self._stopping
        if not self._lossless:
            give_up = threading.Event()
            give_up.set()
        ipc = self._connections if self._is_ipc else None
        if self._connections and not ipc:
            self._connections.close()
        with ipc.held_open(give_up) if ipc else nullcontext():
            is_drained = self._endpoint.close(wait_until=give_up)
        if not is_drained or (ipc and ipc.unread_bytes):
            self._warn(f"a reader of {self._address} was behind, and may lack the last messages")

    def close(self) -> None:
        """Close the socket, if `flush` has not."""
        if self._connections:
            self._connections.close()
        self._endpoint.close()

    def _try_send(self, message: bytes) -> bool:
        try:
            self._socket.send(message)
        except zmq.Again:
            return False
        return True

    def _handle_overflow(self, message: bytes) -> None:
        """Warn of a full queue, and still give the message to the subscribers that have room.

        libzmq then leaves the slow subscriber out until it has caught up, and does not say what it
        misses. So only a lone reader's losses are counted exactly.
        """
        assert self._connections
        readers = self._connections.count
        if readers and not self._has_overflowed:
            self._has_overflowed = True
            self._warn(
                f"a reader of {self._address} is {self._backlog:,} messages behind, and misses some"
            )
        if self._subscriptions and readers > 1:
            self._socket.xpub_nodrop = False
            self._socket.send(message)
            self._socket.xpub_nodrop = True
