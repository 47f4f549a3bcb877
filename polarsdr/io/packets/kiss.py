"""A KISS server on TCP for several clients, with one KISS data frame for each message."""

import re
import select
import socket
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from polarsdr.io.packets.addresses import bind_socket
from polarsdr.io.packets.kiss_framing import (
    ACKMODE,
    FEND,
    MAX_FRAME_BYTES,
    KissInput,
    KissParser,
    framed,
)
from polarsdr.io.packets.ports import QUEUED_BYTES, AckModePacket, PacketInlet, PacketOutlet, Warn
from polarsdr.link.message import Message

_MAX_CLIENTS = 32
_READ_BYTES = 1 << 16
_ACK_FRAME = re.compile(rb"\xc0\x0c[^\xc0]*\xc0")  # an ACKMODE answer, which is not a packet
_LINGER_S = 0.5  # for clients to hang up


@dataclass
class _ClientState:
    unsent: bytearray
    parser: KissParser = field(default_factory=KissParser)


class KissServer:
    """Carries packets in both directions. Packets sent while there is no client wait for one.

    One thread may wait in `exchange` while others call `send` and `write`. `settings` holds the
    latest value that any client gave for each KISS parameter.
    """

    def __init__(self, address: str, warn: Warn) -> None:
        self._listener, self._warn = bind_socket(address, socket.SOCK_STREAM, warn), warn
        self._listener.listen()
        self._listener.setblocking(False)
        self._lock = threading.RLock()
        self._clients: dict[socket.socket, _ClientState] = {}
        self._unclaimed = bytearray()
        self.settings: dict[str, int] = {}
        self.has_inlet = False  # if so, only the inlet's thread calls `exchange`
        self.refused = 0  # packets from clients that could not be sent
        self.undelivered = 0  # packets that at least one client did not get

    @property
    def max_backlog_bytes(self) -> int:
        """The number of bytes that wait for the slowest client."""
        with self._lock:
            return max(map(len, self._queues()))

    def send(self, packet: bytes) -> None:
        """Queue a packet for every client whose queue has room."""
        frame = framed(packet)
        with self._lock:
            if self.max_backlog_bytes >= QUEUED_BYTES:
                self.undelivered += 1
            for unsent in self._queues():
                if len(unsent) < QUEUED_BYTES:
                    unsent += frame

    def write(self) -> None:
        """Write as much of each client's queue as its socket takes without blocking."""
        with self._lock:
            for connection, client in self._clients.items():
                if client.unsent:
                    with suppress(OSError):  # a client that has gone shows when it is read
                        del client.unsent[: connection.send(client.unsent)]

    def exchange(self, timeout_s: float) -> list[bytes]:
        """Accept clients, write what is queued, and return the packets that they have sent."""
        writable = [connection for connection, client in self._clients.items() if client.unsent]
        readable = select.select([self._listener, *self._clients], writable, [], timeout_s)[0]
        packets = []
        with self._lock:
            for connection in readable:
                if connection is self._listener:
                    self._accept()
                else:
                    packets += self._read(connection)
            if writable:
                self.write()
        return packets

    def finish(self, stopping: threading.Event) -> None:
        """Count what is queued as undelivered, and give the clients a moment to hang up.

        Closing at once could reset a connection, and discard what its client has not yet read.
        """
        with self._lock:
            self.undelivered += max(map(_frames_in, self._queues()))
            for unsent in self._queues():
                unsent.clear()
            if self.has_inlet:  # the connections stay open for ACKMODE answers
                return
            for connection in self._clients:
                with suppress(OSError):
                    connection.shutdown(socket.SHUT_WR)
        deadline = time.monotonic() + _LINGER_S
        while self._clients and time.monotonic() < deadline and not stopping.is_set():
            self.exchange(_LINGER_S / 10)

    def close(self) -> None:
        """Close the listening socket and every connection."""
        for opened in (self._listener, *self._clients):
            opened.close()

    def _queues(self) -> list[bytearray]:
        return [client.unsent for client in self._clients.values()] or [self._unclaimed]

    def _accept(self) -> None:
        with suppress(OSError):
            connection = self._listener.accept()[0]
            if len(self._clients) == _MAX_CLIENTS:
                self._warn(f"a KISS client was turned away, since {_MAX_CLIENTS} are connected")
                connection.close()
                return
            self._clients[connection], self._unclaimed = _ClientState(self._unclaimed), bytearray()
            connection.setblocking(False)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)

    def _read(self, connection: socket.socket) -> list[bytes]:
        client, data = self._clients[connection], b""
        with suppress(OSError):
            data = connection.recv(_READ_BYTES)
        if not data:
            self._disconnect(connection)
            return self._count_refusals(client.parser.end())
        parsed = client.parser.feed(data)
        if not client.unsent:  # a prompt must not land inside a frame, nor pile up
            client.unsent += parsed.reply
        self.settings |= parsed.settings
        for index, tag in parsed.tags.items():
            parsed.packets[index] = packet = AckModePacket(parsed.packets[index])
            packet.confirm = partial(self._confirm, connection, tag)
        return self._count_refusals(parsed)

    def _confirm(self, connection: socket.socket, tag: bytes) -> None:
        with self._lock:
            if (client := self._clients.get(connection)) and len(client.unsent) < QUEUED_BYTES:
                client.unsent += framed(tag, ACKMODE)
                self.write()

    def _disconnect(self, connection: socket.socket) -> None:
        """Remove a client. If it was the last, its whole unsent packets wait for the next."""
        lost = bytes(self._clients.pop(connection).unsent)
        connection.close()
        if not self._clients:
            lost, start, rest = _ACK_FRAME.sub(b"", lost).partition(FEND + b"\0")
            self._unclaimed = bytearray(start + rest)
        self.undelivered += _frames_in(lost)

    def _count_refusals(self, parsed: KissInput) -> list[bytes]:
        self.refused += len(parsed.refusals)
        for cause in parsed.refusals:
            self._warn(f"a KISS frame was not sent: {cause}")
        for warning in parsed.warnings:
            self._warn(warning)
        return parsed.packets


def _frames_in(unsent: bytes | bytearray) -> int:
    """Count the KISS data frames in a queue, including a first one that is partly sent."""
    return (_ACK_FRAME.sub(b"", unsent).count(FEND) + 1) // 2


class KissInlet(PacketInlet):
    """The packets that the clients of a `KissServer` send."""

    def __init__(self, server: KissServer) -> None:
        self._server, server.has_inlet = server, True

    def receive(self, timeout_s: float) -> list[bytes]:
        packets = self._server.exchange(timeout_s)
        self.dropped = self._server.refused
        return packets

    def close(self) -> None:
        self._server.close()


class KissOutlet(PacketOutlet):
    """Sends messages to the clients of a `KissServer`, and queues them for absent or slow ones.

    If the server also has an inlet, that one accepts the clients and closes the server.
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
        unsent = self._server.max_backlog_bytes
        self.is_holding, self.is_full = unsent > 0, unsent >= QUEUED_BYTES
        self.dropped = self._server.undelivered

    def finish(self, stopping: threading.Event) -> None:
        self._server.finish(stopping)
        self.dropped = self._server.undelivered

    def close(self) -> None:
        if not self._server.has_inlet:
            self._server.close()
