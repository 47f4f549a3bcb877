"""Listens to running receivers' PUB sockets, through any number of their restarts."""

import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import zmq

from polarsdr.io.zmq.private import addresses_in, private_folder
from polarsdr.io.zmq.sockets import Endpoint

# A receiver sends several snapshots a second. Without any, the connection may be dead: libzmq does
# not notice a machine that vanished, and never retries after a failed handshake.
SILENCE_SECONDS = 5.0
_SCAN_S = 0.05  # between scans of the private folder for receivers that have started


class Subscriber:
    """A SUB socket for `topics` of the receiver at `address`, or of all this user's receivers.

    `backlog` is the number of ZeroMQ messages that it queues before it misses some.
    """

    def __init__(
        self,
        address: str | None,
        topics: Iterable[bytes],
        backlog: int,
        curve_key: str | None = None,
        curve_peer: str | None = None,
    ) -> None:
        if address is None and (curve_key or curve_peer):
            raise ValueError("CURVE keys need the receiver's address: give --publish")
        self._address, self._folder = address, None if address else private_folder()
        self._connected: set[str] = set()
        self._next_scan_at = 0.0
        self._endpoint = Endpoint(zmq.SUB, curve_key, curve_peer)
        self._socket = self._endpoint.socket
        self._socket.rcvhwm = backlog
        for topic in topics:
            self._socket.subscribe(topic)
        try:
            if address:
                self._endpoint.connect(address)
        except ValueError:
            self.close()
            raise
        self._heard_at = time.monotonic()

    def receive(self, timeout_s: float) -> list[bytes] | None:
        """Return the parts of the next ZeroMQ message, or None after at most `timeout_s`."""
        if self._folder:
            self._connect_to_new(self._folder)
            timeout_s = min(timeout_s, _SCAN_S)
        if self._socket.poll(max(0, round(timeout_s * 1e3))):
            self._heard_at = time.monotonic()
            return self._socket.recv_multipart()
        if self._address and time.monotonic() > self._heard_at + SILENCE_SECONDS:
            self._heard_at = time.monotonic()
            with suppress(zmq.ZMQError):
                self._socket.disconnect(self._address)
            self._socket.connect(self._address)
        return None

    def close(self) -> None:
        """Close the socket."""
        self._endpoint.close()

    def _connect_to_new(self, folder: Path) -> None:
        """Connect to new private sockets. Old ones stay, since a restart takes the same address."""
        if (now := time.monotonic()) >= self._next_scan_at:
            self._next_scan_at = now + _SCAN_S
            for address in addresses_in(folder) - self._connected:
                self._socket.connect(address)
                self._connected.add(address)
