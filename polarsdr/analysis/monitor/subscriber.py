"""Listens to a running receiver's PUB socket, through any number of its restarts."""

import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import zmq
from numpy.typing import NDArray

from polarsdr.io.zmq.sockets import Endpoint

# A receiver sends several snapshots a second. Without any, the connection may be dead: libzmq does
# not notice a machine that vanished, and never retries after a failed handshake.
SILENCE_SECONDS = 5.0


@dataclass(frozen=True)
class RemoteRows:
    """Telemetry from another process, with the description of its run."""

    about: dict[str, Any]
    rows: NDArray[np.void]

    def __len__(self) -> int:
        return len(self.rows)


class Subscriber:
    def __init__(
        self,
        address: str,
        topics: Iterable[bytes],
        backlog: int,
        curve_key: str | None = None,
        curve_peer: str | None = None,
    ) -> None:
        self._address = address
        self._endpoint = Endpoint(zmq.SUB, curve_key, curve_peer)
        self._socket = self._endpoint.socket
        self._socket.rcvhwm = backlog
        for topic in topics:
            self._socket.subscribe(topic)
        try:
            self._endpoint.connect(address)
        except ValueError:
            self.close()
            raise
        self._heard_at = time.monotonic()

    def receive(self, timeout_s: float) -> list[bytes] | None:
        if self._socket.poll(max(0, round(timeout_s * 1e3))):
            self._heard_at = time.monotonic()
            return self._socket.recv_multipart()
        if time.monotonic() > self._heard_at + SILENCE_SECONDS:
            self._heard_at = time.monotonic()
            with suppress(zmq.ZMQError):
                self._socket.disconnect(self._address)
            self._socket.connect(self._address)
        return None

    def close(self) -> None:
        self._endpoint.close()
