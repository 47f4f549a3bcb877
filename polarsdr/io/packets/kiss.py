"""KISS over TCP, as a modem serves it: any number of clients, and a data frame for a message."""

import select
import socket
import threading
import time
from collections import deque
from collections.abc import Callable

from polarsdr.io.packets.addresses import bound
from polarsdr.io.packets.ports import QUEUED_BYTES, Inlet, Outlet
from polarsdr.modem.link.message import Message

MAX_FRAME_BYTES = 1 << 20
_END, _ESCAPE, _ESCAPED_END, _ESCAPED_ESCAPE = b"\xc0", b"\xdb", b"\xdb\xdc", b"\xdb\xdd"
_MOST_CLIENTS, _PARTING_S = 32, 5.0


def framed(data: bytes) -> bytes:
    return _END + b"\0" + data.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(_END, _ESCAPED_END) + _END


class Unframer:
    """Passes over commands, such as for the transmitter's delay."""

    def __init__(self) -> None:
        self._held = b""
        self.too_long = 0

    def feed(self, data: bytes) -> list[bytes]:
        *frames, rest = (self._held + data).split(_END)
        self._held = rest[: 2 * MAX_FRAME_BYTES + 4]
        plain = [f.replace(_ESCAPED_END, _END).replace(_ESCAPED_ESCAPE, _ESCAPE) for f in frames]
        messages = [frame[1:] for frame in plain if frame and not frame[0] & 0x0F]
        self.too_long += sum(len(message) > MAX_FRAME_BYTES for message in messages)
        return [message for message in messages if len(message) <= MAX_FRAME_BYTES]


class _Server:
    def __init__(self, address: str, warn: Callable[[str], None]) -> None:
        self._listener = bound(address, socket.SOCK_STREAM, warn)
        self._listener.listen()
        self._listener.setblocking(False)
        self.clients: dict[socket.socket, Unframer] = {}
        self.too_long = 0

    def read(self, timeout_s: float) -> list[bytes]:
        messages = []
        for ready in select.select([self._listener, *self.clients], [], [], max(timeout_s, 0))[0]:
            try:
                if ready is self._listener:
                    self._admit(ready.accept()[0])
                elif data := ready.recv(1 << 16):
                    unframer = self.clients[ready]
                    messages += unframer.feed(data)
                    self.too_long, unframer.too_long = self.too_long + unframer.too_long, 0
                else:
                    self.dismiss(ready)
            except OSError:
                self.dismiss(ready)
        return messages

    def dismiss(self, client: socket.socket) -> None:
        if self.clients.pop(client, None):
            client.close()

    def close(self) -> None:
        for opened in (self._listener, *self.clients):
            opened.close()

    def _admit(self, client: socket.socket) -> None:
        self.clients[client] = Unframer()
        client.setblocking(False)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        if len(self.clients) > _MOST_CLIENTS:
            self.dismiss(client)


class KissInlet(Inlet):
    """Reads only when its queue is empty, so TCP holds the clients back."""

    def __init__(self, address: str, warn: Callable[[str], None]) -> None:
        self._server, self._warn = _Server(address, warn), warn
        self._queue: deque[bytes] = deque()

    def take(self, timeout_s: float) -> bytes | None:
        if not self._queue:
            self._queue += self._server.read(timeout_s)
        if self._server.too_long:
            self.dropped, self._server.too_long = self.dropped + self._server.too_long, 0
            self._warn(f"a KISS frame of over {MAX_FRAME_BYTES >> 20} MiB was not sent")
        return self._queue.popleft() if self._queue else None

    def has_more(self) -> bool:
        return bool(self._queue)

    def close(self) -> None:
        self.dropped += len(self._queue) + len(self._server.read(0))
        self._server.close()


class KissOutlet(Outlet):
    """Messages wait for the first client, and for a slow one, until the queue is full."""

    def __init__(self, address: str, warn: Callable[[str], None]) -> None:
        self._server, self._warn = _Server(address, warn), warn
        self._unsent: dict[socket.socket | None, bytearray] = {None: bytearray()}

    def put(self, message: Message) -> None:
        self.tend()
        frame = framed(message.read()) if message.size <= MAX_FRAME_BYTES else None
        queues = [self._unsent[client] for client in self._server.clients or [None]]
        roomy = [unsent for unsent in queues if frame and len(unsent) < QUEUED_BYTES]
        for unsent in roomy:
            unsent += frame or b""
        self.dropped += len(roomy) < len(queues)
        self.tend()

    def tend(self, timeout_s: float = 0) -> None:
        if self._server.read(timeout_s):
            self._warn("a KISS client sent a frame to the receiver: send it to sdr-tx's port")
        for client in list(self._server.clients):
            if client not in self._unsent:
                self._unsent[client], self._unsent[None] = self._unsent[None], bytearray()
            try:
                if unsent := self._unsent[client]:
                    del unsent[: client.send(unsent)]
            except BlockingIOError:
                continue
            except OSError:
                self._server.dismiss(client)
        for gone in self._unsent.keys() - {None, *self._server.clients}:
            self.dropped += (self._unsent.pop(gone).count(_END) + 1) // 2

    def finish(self, stopping: threading.Event) -> None:
        give_up = time.monotonic() + _PARTING_S
        self.tend()
        while any(self._unsent.values()) and time.monotonic() < give_up and not stopping.is_set():
            self.tend(0.01)
        self.dropped += max((unsent.count(_END) + 1) // 2 for unsent in self._unsent.values())

    def close(self) -> None:
        self._server.close()
