"""Keeps a receiving socket connected, and counts its disconnections and their losses."""

import math
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

import zmq
from zmq.utils.monitor import recv_monitor_message

from polarsdr.io.zmq.ipc import UnreadBytes
from polarsdr.io.zmq.sockets import MAX_MESSAGE_BYTES

_RECONNECT_MS = 20  # between attempts to reach a sender that is not there
_RETRY_TIMEOUT_S = 0.1  # without an attempt after a disconnection, libzmq has given up


class Connection:
    """Follows a socket's monitor events. `warn` takes a warning's text and its kind."""

    def __init__(self, socket: zmq.Socket, warn: Callable[[str, str], None]) -> None:
        self.counts = Counter(messages_oversized=0, disconnections=0, bytes_unread=0)
        self.ever_connected = False
        self._socket, self._warn = socket, warn
        self._connected = self._was_refused = False
        self._dropped_at: float | None = None
        self._unread = UnreadBytes()
        socket.reconnect_ivl = _RECONNECT_MS
        # Keep-alives notice within 12 s that a sender's machine has died.
        socket.tcp_keepalive = 1
        socket.tcp_keepalive_idle = socket.tcp_keepalive_intvl = 2
        socket.tcp_keepalive_cnt = 5

    def open(self, address: str) -> None:
        """Start the monitor, and connect."""
        self._address, self._events = address, self._socket.get_monitor_socket()
        self._socket.connect(self._address)

    def check(self, is_quiet: bool) -> None:
        """Take in the events. If the socket `is_quiet` and libzmq has given up, reconnect."""
        while self._events.poll(0):
            event = recv_monitor_message(self._events)
            self._note_event(event["event"], event["value"])
        if is_quiet and time.monotonic() - (self._dropped_at or math.inf) > _RETRY_TIMEOUT_S:
            self._connect_again()

    def close(self) -> None:
        """Stop the monitor."""
        self._socket.disable_monitor()
        self._events.close(linger=0)
        self._unread.release()

    def _note_event(self, event: int, descriptor: int) -> None:
        self._dropped_at = None
        if event == zmq.EVENT_CONNECTED and self._address.startswith("ipc://"):
            self._unread.watch(descriptor)
        elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self._connected = self.ever_connected = True
        elif event == zmq.EVENT_DISCONNECTED:
            unread = self._unread.release()
            if self._connected:
                self._note_disconnection(unread)
            elif not self.ever_connected:
                # libzmq reports no failed handshake when it is this side that refuses the other.
                self._warn(
                    f"the handshake with {self._address} failed: source.socket must be sub for a "
                    "PUB sender and pull for PUSH, and both sides need the same CURVE settings",
                    "handshake",
                )
            self._dropped_at, self._was_refused = time.monotonic(), not self._connected
            self._connected = False

    def _note_disconnection(self, unread_bytes: int) -> None:
        self.counts["disconnections"] += 1
        if unread_bytes:
            self.counts["bytes_unread"] += unread_bytes
            self._warn(
                f"the sender at {self._address} left while this receiver was behind, and over ipc "
                "ZeroMQ then loses its last messages: keep the sender running, or use tcp",
                "unread",
            )

    def _connect_again(self) -> None:
        # libzmq retries at once after a lost connection, but never after a breach of protocol.
        if not self._was_refused:
            self.counts["messages_oversized"] += 1
            self._warn(
                f"a message from {self._address} was over {MAX_MESSAGE_BYTES >> 20} MiB, or was "
                "not ZeroMQ's: connecting again",
                "oversized",
            )
        self._dropped_at = None
        with suppress(zmq.ZMQError):
            self._socket.disconnect(self._address)
        self._socket.connect(self._address)
