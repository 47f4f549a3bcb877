"""A packet program at a modem's KISS port."""

import socket
import time

from polarsdr.io.packets.kiss_framing import DATA, FEND, framed, unescaped


class KissClient:
    """Connects to a port on loopback, and waits up to `patience_s` for it and for each frame."""

    def __init__(self, port: int, patience_s: float = 60) -> None:
        give_up = time.monotonic() + patience_s
        while True:
            try:
                self.socket = socket.create_connection(("127.0.0.1", port), patience_s)
                break
            except ConnectionRefusedError:
                if time.monotonic() > give_up:
                    raise
                time.sleep(0.02)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        self._held = b""

    def send(self, packet: bytes, command: int = DATA) -> None:
        self.socket.sendall(framed(packet, command))

    def receive(self) -> tuple[int, bytes]:
        """The next frame's command and bytes."""
        while FEND not in self._held.lstrip(FEND):
            if not (data := self.socket.recv(1 << 16)):
                raise ConnectionError("the modem hung up")
            self._held += data
        frame, _, self._held = self._held.lstrip(FEND).partition(FEND)
        return frame[0], unescaped(frame[1:])

    def close(self) -> None:
        self.socket.close()
