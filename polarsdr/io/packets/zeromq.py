"""One ZeroMQ message for each message, on sockets that bind."""

import threading
import time
from collections import deque
from collections.abc import Callable

import zmq

from polarsdr.io.packets.ports import QUEUED_BYTES, QUEUED_MESSAGES, Inlet, Outlet
from polarsdr.io.zmq.sockets import Endpoint
from polarsdr.modem.link.message import Message

Curve = tuple[str | None, str | None]
_COUNTING_S, _PARTING_S = 0.3, 5.0


def _bound(kind: int, address: str, warn: Callable[[str], None], curve: Curve) -> Endpoint:
    endpoint = Endpoint(kind, *curve)
    endpoint.socket.hwm = 16
    try:
        endpoint.bind(address, warn)
    except BaseException:
        endpoint.close()
        raise
    return endpoint


class ZmqInlet(Inlet):
    def __init__(self, address: str, warn: Callable[[str], None], curve: Curve) -> None:
        self._endpoint = _bound(zmq.PULL, address, warn, curve)
        self._socket = self._endpoint.socket
        if address.startswith("ipc://"):
            warn(
                "over ipc, ZeroMQ loses the last messages of a sender that exits before they are "
                "on the air: keep the sender running, or use tcp"
            )

    def take(self, timeout_s: float) -> bytes | None:
        has_come = self._socket.poll(max(round(timeout_s * 1e3), 0))
        return b"".join(self._socket.recv_multipart()) if has_come else None

    def has_more(self) -> bool:
        return bool(self._socket.poll(0))

    def close(self) -> None:
        give_up = time.monotonic() + _COUNTING_S
        while time.monotonic() < give_up and self.take(0.02) is not None:
            self.dropped += 1
        self._endpoint.close()


class ZmqOutlet(Outlet):
    """Messages wait for a reader until the queue is full."""

    def __init__(self, address: str, warn: Callable[[str], None], curve: Curve) -> None:
        self._endpoint = _bound(zmq.PUSH, address, warn, curve)
        self._queue: deque[bytes] = deque()

    def put(self, message: Message) -> None:
        is_full = len(self._queue) >= QUEUED_MESSAGES or sum(map(len, self._queue)) > QUEUED_BYTES
        if is_full:
            self.dropped += 1
        else:
            self._queue.append(message.read())
        self.tend()

    def tend(self, timeout_ms: int = 0) -> None:
        while self._queue and self._endpoint.socket.poll(timeout_ms, zmq.POLLOUT):
            self._endpoint.socket.send(self._queue.popleft())

    def finish(self, stopping: threading.Event) -> None:
        give_up = time.monotonic() + _PARTING_S
        while self._queue and time.monotonic() < give_up and not stopping.is_set():
            self.tend(50)
        self.dropped += len(self._queue)
        self._endpoint.close(wait_until=stopping)

    def close(self) -> None:
        self._endpoint.close()
