"""One datagram for each message."""

import queue
import socket
import threading
from collections.abc import Callable
from contextlib import suppress

from polarsdr.io.packets.addresses import bound, resolved
from polarsdr.io.packets.ports import QUEUED_MESSAGES, Inlet, Outlet
from polarsdr.modem.link.message import Message

MAX_DATAGRAM = 65507


class UdpInlet(Inlet):
    """UDP cannot push back. A thread reads all the time, so that every drop is counted."""

    def __init__(self, address: str, warn: Callable[[str], None]) -> None:
        self._socket = bound(address, socket.SOCK_DGRAM, warn)
        with suppress(OSError):  # macOS refuses what Linux would cut to its limit
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        self._socket.settimeout(0.05)
        self._queue: queue.Queue[bytes] = queue.Queue(QUEUED_MESSAGES)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._read, name="udp", daemon=True)
        self._thread.start()

    def take(self, timeout_s: float) -> bytes | None:
        try:
            return self._queue.get(timeout=max(timeout_s, 0))
        except queue.Empty:
            return None

    def has_more(self) -> bool:
        return not self._queue.empty()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._socket.close()
        self.dropped += self._queue.qsize()

    def _read(self) -> None:
        while not self._closing.is_set():
            try:
                self._queue.put_nowait(self._socket.recv(1 << 16))
            except queue.Full:
                self.dropped += 1
            except TimeoutError:
                continue


class UdpOutlet(Outlet):
    def __init__(self, address: str, warn: Callable[[str], None]) -> None:
        family, self._place = resolved(address, socket.SOCK_DGRAM)
        self._socket, self._warn = socket.socket(family, socket.SOCK_DGRAM), warn
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 18)

    def put(self, message: Message) -> None:
        if message.size > MAX_DATAGRAM:
            self.dropped += 1
            self._warn(f"a message of over {MAX_DATAGRAM:,} bytes does not fit in a datagram")
            return
        try:
            self._socket.sendto(message.read(), self._place)
        except OSError as error:
            self.dropped += 1
            self._warn(f"cannot send a datagram: {error.strerror}")

    def close(self) -> None:
        self._socket.close()
