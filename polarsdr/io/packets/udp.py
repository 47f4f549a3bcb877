"""One datagram for each message."""

import errno
import ipaddress
import select
import socket
import struct
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from polarsdr.io.packets.addresses import bound, resolved
from polarsdr.io.packets.ports import Inlet, Outlet, Warn
from polarsdr.link.message import Message

MAX_DATAGRAM = 65507
_DATAGRAMS_AT_ONCE = 256
_SO_MEMINFO, _MEMINFO = 55, struct.Struct("9I")  # Linux's; the last number counts drops
# A reader's default buffer holds 256 small datagrams or 200 kB, so it may stall for 0.1 s.
_PACED_DATAGRAMS_PER_S, _PACED_BYTES_PER_S = 2000, 1e6
_DROP_CHECK_INTERVAL_S = 0.1  # each check makes the kernel list all UDP sockets


class UdpInlet(Inlet):
    """On Linux, `dropped` counts the datagrams that found the kernel's buffer full."""

    holds_senders_back = False

    def __init__(self, address: str, warn: Warn) -> None:
        self._socket, self._warn = bound(address, socket.SOCK_DGRAM, warn), warn
        with suppress(OSError):  # macOS refuses what Linux would cut to its limit
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        self._socket.setblocking(False)

    def receive(self, timeout_s: float) -> list[bytes]:
        select.select([self._socket], [], [], timeout_s)
        datagrams: list[bytes] = []
        with suppress(BlockingIOError):
            while len(datagrams) < _DATAGRAMS_AT_ONCE:
                datagrams.append(self._socket.recv(1 << 16))
        if sys.platform == "linux":
            memory = self._socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO.size)
            self.dropped = _MEMINFO.unpack(memory)[-1]
        if self.dropped:
            self._warn("datagrams came faster than they could be read, and the system dropped some")
        return datagrams

    def close(self) -> None:
        self._socket.close()


class _ReaderDrops:
    """Counts the datagrams that the sockets bound to a local port drop because they are full.

    Linux lists the count of each socket in /proc/net/udp and udp6. Elsewhere it stays at 0.
    """

    def __init__(self, host: str, port: int) -> None:
        self._host, self._port = ipaddress.ip_address(host), port
        self._drops_by_inode = self._read()

    def count_new(self) -> int:
        """Return the drops since the last call."""
        before, self._drops_by_inode = self._drops_by_inode, self._read()
        return sum(drops - before.get(inode, 0) for inode, drops in self._drops_by_inode.items())

    def _read(self) -> dict[str, int]:
        drops = {}
        for table in ("udp", "udp6"):
            with suppress(OSError):
                for line in Path("/proc/net", table).read_text().splitlines()[1:]:
                    _, local_address, *_, inode, _, _, count = line.split()
                    if self._is_reader(local_address):
                        drops[inode] = int(count)
        return drops

    def _is_reader(self, local_address: str) -> bool:
        """The kernel prints HOST:PORT in hex, with the host as 32-bit words in native order."""
        host_hex, port_hex = local_address.split(":")
        if int(port_hex, 16) != self._port:
            return False
        words = struct.unpack(f">{len(host_hex) // 8}I", bytes.fromhex(host_hex))
        host = ipaddress.ip_address(struct.pack(f"={len(words)}I", *words))
        return host.is_unspecified or host == self._host


class UdpOutlet(Outlet):
    """If `patient`, it keeps a gentle pace, and holds a datagram until somebody listens.

    Only on loopback is it known at once that nobody does.
    """

    def __init__(self, address: str, warn: Warn, patient: bool) -> None:
        family, self._place = resolved(address, socket.SOCK_DGRAM)
        self._socket, self._warn = socket.socket(family, socket.SOCK_DGRAM), warn
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 18)
        self._address, self._patient = address, patient
        self._is_local = ipaddress.ip_address(self._place[0]).is_loopback
        self._reader_drops: _ReaderDrops | None = None
        if self._is_local:
            self._socket.connect(self._place)  # only then does the system report a refusal
            self._reader_drops = _ReaderDrops(*self._place[:2])
        self._unchecked = 0  # datagrams sent since the reader's drops were last counted
        self._check_at = 0.0
        self._held = b""
        self._free_at = 0.0

    def put(self, message: Message) -> None:
        if message.size > MAX_DATAGRAM:
            self.dropped += 1
            self._warn(f"a message of over {MAX_DATAGRAM:,} bytes does not fit in a datagram")
            return
        self.dropped += self.is_holding
        if self._patient:
            time.sleep(max(self._free_at - time.monotonic(), 0))
            pause_s = max(1 / _PACED_DATAGRAMS_PER_S, message.size / _PACED_BYTES_PER_S)
            self._free_at = time.monotonic() + pause_s
        self._send(message.data)

    def tend(self, timeout_s: float = 0.0) -> None:
        if self.is_holding:
            time.sleep(timeout_s)
            self._send(self._held)
        if time.monotonic() >= self._check_at:
            self._count_reader_drops()

    def finish(self, stopping: threading.Event) -> None:
        self.dropped += self.is_holding
        self._count_reader_drops()

    def close(self) -> None:
        self._socket.close()

    def _count_reader_drops(self) -> None:
        if not (self._reader_drops and self._unchecked):
            return
        # The kernel's count includes the datagrams of other senders to that port.
        if drops := min(self._reader_drops.count_new(), self._unchecked):
            self.dropped += drops
            self._warn(f"the reader at {self._address} fell behind, and datagrams were dropped")
        self._unchecked, self._check_at = 0, time.monotonic() + _DROP_CHECK_INTERVAL_S

    def _send(self, datagram: bytes) -> None:
        self.is_holding = self.is_full = False
        try:
            if self._is_local:
                self._socket.send(datagram)
            else:
                self._socket.sendto(datagram, self._place)
            if self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR) == errno.ECONNREFUSED:
                raise ConnectionRefusedError(errno.ECONNREFUSED, "nobody listens there")
            self._unchecked += 1
        except OSError as error:
            if self._patient and isinstance(error, ConnectionRefusedError):
                self._held, self.is_holding, self.is_full = datagram, True, True
            else:
                self.dropped += 1
                self._warn(f"cannot send a datagram to {self._address}: {error.strerror}")
