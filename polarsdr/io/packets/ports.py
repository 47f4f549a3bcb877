"""What every way in and out offers."""

import threading
from collections.abc import Callable

from polarsdr.link.message import Message

#: The most that waits at one port. A single message may be larger.
QUEUED_MESSAGES, QUEUED_BYTES = 10_000, 16 << 20

Warn = Callable[[str], None]


class AwaitedPacket(bytes):
    """A packet whose sender wants to hear when it has left the radio. Any thread may `confirm`."""

    confirm: Callable[[], None]


class Inlet:
    """A socket at which other programs hand in packets. One thread at a time may use it."""

    dropped = 0  # packets that it refused or lost
    holds_senders_back = True  # while it is not read

    def receive(self, timeout_s: float) -> list[bytes]:
        """Some of the packets that have come, in order. It waits this long for the first."""
        raise NotImplementedError

    def pause(self) -> None:
        """It will not be read for a while."""

    def close(self) -> None:
        """Let go of sockets."""


class Outlet:
    """A place for whole messages. No method but `tend` and `finish` waits for a reader."""

    dropped = 0  # messages that a reader will never get
    is_holding = False  # messages wait for a reader
    is_full = False  # another would be dropped

    def put(self, message: Message) -> None:
        raise NotImplementedError

    def tend(self, timeout_s: float = 0.0) -> None:
        """Hand on what is held, and wait at most this long for the chance. Call it now and then."""

    def finish(self, stopping: threading.Event) -> None:
        """Count what is still held as dropped, and see the rest out, until `stopping` is set."""

    def close(self) -> None:
        """Let go of sockets."""
