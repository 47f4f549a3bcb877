"""The ZeroMQ inlet and outlet, with one ZeroMQ message for each message. Both sockets bind."""

import threading
from collections import deque
from contextlib import nullcontext

import zmq

from polarsdr.io.packets.ports import QUEUED_BYTES, QUEUED_MESSAGES, PacketInlet, PacketOutlet, Warn
from polarsdr.io.zmq.ipc import AcceptedConnections
from polarsdr.io.zmq.sockets import MAX_MESSAGE_BYTES, Endpoint
from polarsdr.link.message import Message

Curve = tuple[str | None, str | None]  # the paths of our secret key and of the peer's public key
_HELD_BY_LIBZMQ = 16  # messages for each peer, which can be neither timed nor counted there


def _bind(port: PacketInlet | PacketOutlet, endpoint: Endpoint, address: str, warn: Warn) -> None:
    try:
        endpoint.bind(address, warn)
    except BaseException:
        port.close()
        raise


class ZmqInlet(PacketInlet):
    """A PULL socket. The parts of a ZeroMQ message are joined into one packet."""

    def __init__(self, address: str, warn: Warn, curve: Curve) -> None:
        self._endpoint, self._warn = Endpoint(zmq.PULL, *curve), warn
        self._socket, self._is_ipc = self._endpoint.socket, address.startswith("ipc://")
        # Over ipc, libzmq drops what it has not read when the sender leaves, so it reads far ahead.
        self._socket.hwm = QUEUED_MESSAGES if self._is_ipc else _HELD_BY_LIBZMQ
        self._socket.maxmsgsize = -1  # libzmq would enforce a limit in silence
        _bind(self, self._endpoint, address, warn)

    def receive(self, timeout_s: float) -> list[bytes]:
        if not self._socket.poll(round(timeout_s * 1e3)):
            return []
        parts = self._socket.recv_multipart(copy=False)
        size = sum(map(len, parts))
        if self._is_ipc and size * QUEUED_MESSAGES > QUEUED_BYTES:
            self._socket.rcvhwm = max(QUEUED_BYTES // size, _HELD_BY_LIBZMQ)
        if size <= MAX_MESSAGE_BYTES:
            return [b"".join([part.buffer for part in parts])]
        self.dropped += 1
        self._warn(f"a ZeroMQ message of over {MAX_MESSAGE_BYTES >> 20} MiB was not sent")
        return []

    def pause(self) -> None:
        if self._is_ipc:
            self._warn(
                "the queue is full, and over ipc ZeroMQ loses the last messages of a sender that "
                "exits while it is held back: keep the sender running, or use tcp"
            )

    def close(self) -> None:
        self._endpoint.close()


class ZmqOutlet(PacketOutlet):
    """A PUSH socket. Messages wait for a reader until the queue is full."""

    def __init__(self, address: str, warn: Warn, curve: Curve) -> None:
        self._endpoint, self._address, self._warn = Endpoint(zmq.PUSH, *curve), address, warn
        self._socket = self._endpoint.socket
        self._socket.hwm = _HELD_BY_LIBZMQ
        self._ipc = AcceptedConnections(self._socket) if address.startswith("ipc://") else None
        _bind(self, self._endpoint, address, warn)
        self._queue: deque[bytes] = deque()
        self._bytes = 0

    def put(self, message: Message) -> None:
        if self.is_full:
            self.dropped += 1
        else:
            self._queue.append(message.data)
            self._bytes += message.size
        self.tend()

    def tend(self, timeout_s: float = 0.0) -> None:
        if self._ipc:
            self._ipc.update()
        if self._queue and timeout_s:
            self._socket.poll(round(timeout_s * 1e3), zmq.POLLOUT)
        while self._queue and self._socket.poll(0, zmq.POLLOUT):
            self._bytes -= len(self._queue[0])
            self._socket.send(self._queue.popleft())
        self.is_holding = bool(self._queue)
        self.is_full = len(self._queue) >= QUEUED_MESSAGES or self._bytes >= QUEUED_BYTES

    def finish(self, stopping: threading.Event) -> None:
        self.dropped += len(self._queue)
        with self._ipc.held_open(stopping) if self._ipc else nullcontext():
            is_drained = self._endpoint.close(wait_until=stopping)
        if not is_drained or (self._ipc and self._ipc.unread_bytes):
            self._warn(f"the reader of {self._address} was behind, and may lack the last messages")

    def close(self) -> None:
        if self._ipc:
            self._ipc.close()
        self._endpoint.close()
