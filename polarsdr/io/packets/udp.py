"""The UDP inlet and outlet, with one datagram for each message."""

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

from polarsdr.io.packets.addresses import bind_socket, resolve
from polarsdr.io.packets.ports import PacketInlet, PacketOutlet, Warn
from polarsdr.link.message import Message

MAX_DATAGRAM = 65507  # bytes of payload over IPv4
_RECEIVE_BUFFER_BYTES, _SEND_BUFFER_BYTES = 4 << 20, 1 << 18
_DATAGRAMS_AT_ONCE = 256
_SO_MEMINFO, _MEMINFO = 55, struct.Struct("9I")  # Linux's; the last number counts drops
# A reader's default buffer holds 256 small datagrams or 200 kB, so it may stall for 0.1 s.
_PACED_DATAGRAMS_PER_S, _PACED_BYTES_PER_S = 2000, 1e6
_DROP_CHECK_INTERVAL_S = 0.1  # each check makes the kernel list all UDP sockets


class UdpInlet(PacketInlet):
    """A bound UDP socket. On Linux, `dropped` counts the datagrams that found its buffer full."""

    has_backpressure = False

    def __init__(self, address: str, warn: Warn) -> None:
        self._socket, self._warn = bind_socket(address, socket.SOCK_DGRAM, warn), warn
        with suppress(OSError):  # macOS refuses what Linux would cut to its limit
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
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


class UdpOutlet(PacketOutlet):
    """Sends each message as a datagram.

    With `waits_for_reader`, it paces the datagrams, and holds one back until the port is bound.
    Only on loopback can it know that nobody listens, and only on Linux that the reader's buffer
    overflowed. Both count in `dropped`.
    """

    def __init__(self, address: str, warn: Warn, waits_for_reader: bool) -> None:
        family, self._destination = resolve(address, socket.SOCK_DGRAM)
        self._socket, self._warn = socket.socket(family, socket.SOCK_DGRAM), warn
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
        self._address, self._waits_for_reader = address, waits_for_reader
        self._is_local = ipaddress.ip_address(self._destination[0]).is_loopback
        self._reader_drops: _ReaderDrops | None = None
        if self._is_local:
            self._socket.connect(self._destination)  # only then does the system report a refusal
            self._reader_drops = _ReaderDrops(*self._destination[:2])
        self._unchecked = 0  # datagrams sent since the reader's drops were last counted
        self._check_at = 0.0
        self._held = b""
        self._free_at = 0.0

    def put(self, message: Message) -> None:
        if message.size > MAX_DATAGRAM:
            self.dropped += 1
            self._warn(f"a message of over {MAX_DATAGRAM:,} bytes does not fit in a datagram")
            return
        if self.is_holding:
            self.dropped += 1
        if self._waits_for_reader:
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
        if self.is_holding:
            self.dropped += 1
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
                self._socket.sendto(datagram, self._destination)
            if self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR) == errno.ECONNREFUSED:
                raise ConnectionRefusedError(errno.ECONNREFUSED, "nobody listens there")
            self._unchecked += 1
        except OSError as error:
            if self._waits_for_reader and isinstance(error, ConnectionRefusedError):
                self._held, self.is_holding, self.is_full = datagram, True, True
            else:
                self.dropped += 1
                self._warn(f"cannot send a datagram to {self._address}: {error.strerror}")
