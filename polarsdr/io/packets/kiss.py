"""KISS over TCP, as a modem serves it: several clients, and a data frame for each message."""

import re
import select
import socket
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from polarsdr.io.packets.addresses import bound
from polarsdr.io.packets.kiss_framing import (
    ACKMODE,
    FEND,
    MAX_FRAME_BYTES,
    Unframed,
    Unframer,
    framed,
)
from polarsdr.io.packets.ports import QUEUED_BYTES, AwaitedPacket, Inlet, Outlet, Warn
from polarsdr.link.message import Message

_MOST_CLIENTS = 32
_ANSWER = re.compile(rb"\xc0\x0c[^\xc0]*\xc0")  # in ACKMODE, which is for one client and no packet
_PARTING_S = 0.5  # for clients to hang up


@dataclass
class _Client:
    unsent: bytearray
    unframer: Unframer = field(default_factory=Unframer)


class KissServer:
    """Carries packets both ways. What is sent while there is no client waits for the next.

    One thread may wait in `exchange` while others send. `settings` are the clients' latest.
    """

    def __init__(self, address: str, warn: Warn) -> None:
        self._listener, self._warn = bound(address, socket.SOCK_STREAM, warn), warn
        self._listener.listen()
        self._listener.setblocking(False)
        self._lock = threading.RLock()
        self._clients: dict[socket.socket, _Client] = {}
        self._unclaimed = bytearray()
        self.settings: dict[str, int] = {}
        self.has_inlet = False  # whose thread alone calls `exchange`
        self.refused = 0  # packets from clients
        self.undelivered = 0  # packets to them

    @property
    def most_unsent(self) -> int:
        """The bytes that wait for the slowest client."""
        with self._lock:
            return max(map(len, self._queues()))

    def send(self, packet: bytes) -> None:
        """Queue it for every client that has room."""
        frame = framed(packet)
        with self._lock:
            self.undelivered += self.most_unsent >= QUEUED_BYTES
            for unsent in self._queues():
                if len(unsent) < QUEUED_BYTES:
                    unsent += frame

    def write(self) -> None:
        """Hand the clients as much of what is queued as they take at once."""
        with self._lock:
            for link, client in self._clients.items():
                if client.unsent:
                    with suppress(OSError):  # a client that has gone shows when it is read
                        del client.unsent[: link.send(client.unsent)]

    def exchange(self, timeout_s: float) -> list[bytes]:
        """Admit clients, write what is queued, and return the packets that they have sent."""
        owed = [link for link, client in self._clients.items() if client.unsent]
        readable = select.select([self._listener, *self._clients], owed, [], timeout_s)[0]
        packets = []
        with self._lock:
            for link in readable:
                if link is self._listener:
                    self._admit()
                else:
                    packets += self._read(link)
            if owed:
                self.write()
        return packets

    def part(self, stopping: threading.Event) -> None:
        """Give up what is queued. Closing at once could cost a client what it has not yet read."""
        with self._lock:
            self.undelivered += max(map(_frames_in, self._queues()))
            for unsent in self._queues():
                unsent.clear()
            if self.has_inlet:  # whose packets may still be confirmed
                return
            for link in self._clients:
                with suppress(OSError):
                    link.shutdown(socket.SHUT_WR)
        give_up = time.monotonic() + _PARTING_S
        while self._clients and time.monotonic() < give_up and not stopping.is_set():
            self.exchange(_PARTING_S / 10)

    def close(self) -> None:
        for opened in (self._listener, *self._clients):
            opened.close()

    def _queues(self) -> list[bytearray]:
        return [client.unsent for client in self._clients.values()] or [self._unclaimed]

    def _admit(self) -> None:
        with suppress(OSError):
            link = self._listener.accept()[0]
            if len(self._clients) == _MOST_CLIENTS:
                self._warn(f"a KISS client was turned away, since {_MOST_CLIENTS} are connected")
                link.close()
                return
            self._clients[link], self._unclaimed = _Client(self._unclaimed), bytearray()
            link.setblocking(False)
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)

    def _read(self, link: socket.socket) -> list[bytes]:
        client, data = self._clients[link], b""
        with suppress(OSError):
            data = link.recv(1 << 16)
        if not data:
            self._dismiss(link)
            return self._accounted(client.unframer.end())
        found = client.unframer.feed(data)
        if not client.unsent:  # a prompt must not land inside a frame, nor pile up
            client.unsent += found.reply
        self.settings |= found.settings
        for place, tag in found.tags.items():
            found.packets[place] = packet = AwaitedPacket(found.packets[place])
            packet.confirm = partial(self._confirm, link, tag)
        return self._accounted(found)

    def _confirm(self, link: socket.socket, tag: bytes) -> None:
        with self._lock:
            if (client := self._clients.get(link)) and len(client.unsent) < QUEUED_BYTES:
                client.unsent += framed(tag, ACKMODE)
                self.write()

    def _dismiss(self, link: socket.socket) -> None:
        """The whole frames that the last client never got wait for the next."""
        lost = bytes(self._clients.pop(link).unsent)
        link.close()
        if not self._clients:
            lost, start, rest = _ANSWER.sub(b"", lost).partition(FEND + b"\0")
            self._unclaimed = bytearray(start + rest)
        self.undelivered += _frames_in(lost)

    def _accounted(self, found: Unframed) -> list[bytes]:
        self.refused += len(found.refusals)
        for cause in found.refusals:
            self._warn(f"a KISS frame was not sent: {cause}")
        for oddity in found.oddities:
            self._warn(oddity)
        return found.packets


def _frames_in(unsent: bytes | bytearray) -> int:
    """The first may have been begun."""
    return (_ANSWER.sub(b"", unsent).count(FEND) + 1) // 2


class KissInlet(Inlet):
    def __init__(self, server: KissServer) -> None:
        self._server, server.has_inlet = server, True

    def receive(self, timeout_s: float) -> list[bytes]:
        packets = self._server.exchange(timeout_s)
        self.dropped = self._server.refused
        return packets

    def close(self) -> None:
        self._server.close()


class KissOutlet(Outlet):
    """Messages wait for the first client, and for a slow one, until the queue is full.

    If the server has an inlet too, that admits the clients and closes it.
    """

    def __init__(self, server: KissServer, warn: Warn) -> None:
        self._server, self._warn = server, warn

    def put(self, message: Message) -> None:
        self.tend()
        if message.size > MAX_FRAME_BYTES:
            self._server.undelivered += 1
            self._warn(
                f"a message of over {MAX_FRAME_BYTES >> 20} MiB does not fit in a KISS frame"
            )
        else:
            self._server.send(message.data)
        self.tend()

    def tend(self, timeout_s: float = 0.0) -> None:
        if self._server.has_inlet:
            self._server.write()
            if timeout_s:
                time.sleep(timeout_s)
        elif self._server.exchange(timeout_s):
            self._warn("a KISS client sent a frame to a receiver: sdr-modem does both directions")
        unsent = self._server.most_unsent
        self.is_holding, self.is_full = unsent > 0, unsent >= QUEUED_BYTES
        self.dropped = self._server.undelivered

    def finish(self, stopping: threading.Event) -> None:
        self._server.part(stopping)
        self.dropped = self._server.undelivered

    def close(self) -> None:
        if not self._server.has_inlet:
            self._server.close()
