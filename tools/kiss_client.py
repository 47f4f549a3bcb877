"""A minimal KISS client over TCP, for tests and benchmarks."""

import socket
import time

from polarsdr.io.packets.kiss_framing import DATA, FEND, framed, unescaped


class KissClient:
    """Connects to a port on loopback, and waits up to `timeout_s` for it and each KISS frame."""

    def __init__(self, port: int, timeout_s: float = 60) -> None:
        deadline = time.monotonic() + timeout_s
        while True:
            try:
                self.socket = socket.create_connection(("127.0.0.1", port), timeout_s)
                break
            except ConnectionRefusedError:
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.02)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        self._buffer = b""

    def send(self, packet: bytes, command: int = DATA) -> None:
        """Send one KISS frame."""
        self.socket.sendall(framed(packet, command))

    def receive(self) -> tuple[int, bytes]:
        """Wait for the next KISS frame, and return its command byte and its data."""
        while FEND not in self._buffer.lstrip(FEND):
            if not (data := self.socket.recv(1 << 16)):
                raise ConnectionError("the modem hung up")
            self._buffer += data
        frame, _, self._buffer = self._buffer.lstrip(FEND).partition(FEND)
        return frame[0], unescaped(frame[1:])

    def close(self) -> None:
        """Close the connection."""
        self.socket.close()
