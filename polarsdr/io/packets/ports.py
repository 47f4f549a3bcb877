"""What every way in and out offers."""

import threading

from polarsdr.modem.link.message import Message

QUEUED_MESSAGES, QUEUED_BYTES = 1000, 16 << 20


class Inlet:
    dropped = 0

    def take(self, timeout_s: float) -> bytes | None:
        raise NotImplementedError

    def has_more(self) -> bool:
        raise NotImplementedError

    def close(self) -> None:
        """Also counts what is still queued as dropped."""


class Outlet:
    dropped = 0

    def put(self, message: Message) -> None:
        raise NotImplementedError

    def tend(self) -> None:
        """Call this now and then."""

    def finish(self, stopping: threading.Event) -> None:
        """Give what is queued some time to leave, and count the rest as dropped."""

    def close(self) -> None:
        """Let go of sockets."""
