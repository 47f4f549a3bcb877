"""The interfaces of the inlets and outlets for packets."""

import threading
from collections.abc import Callable

from polarsdr.link.message import Message

#: The most that waits at one port. A single message may be larger.
QUEUED_MESSAGES, QUEUED_BYTES = 10_000, 16 << 20

Warn = Callable[[str], None]


class AckModePacket(bytes):
    """A packet whose sender awaits `confirm`, from any thread, once it has left the radio."""

    confirm: Callable[[], None]


class PacketInlet:
    """A socket at which other programs hand in packets. One thread at a time may use it."""

    dropped = 0  # packets that it refused or lost
    has_backpressure = True  # senders block while it is not read

    def receive(self, timeout_s: float) -> list[bytes]:
        """Return some of the packets that have come, in order. Wait `timeout_s` for the first."""
        raise NotImplementedError

    def pause(self) -> None:
        """Note that the queue is full, so that `receive` will not be called for a while."""

    def close(self) -> None:
        """Close the sockets."""


class PacketOutlet:
    """A destination for whole messages. Only `tend` and `finish` may wait for a reader."""

    dropped = 0  # messages that a reader will never get
    is_holding = False  # messages wait for a reader
    is_full = False  # another would be dropped

    def put(self, message: Message) -> None:
        """Deliver or queue a message, or count it in `dropped`."""
        raise NotImplementedError

    def tend(self, timeout_s: float = 0.0) -> None:
        """Pass on queued messages, waiting at most `timeout_s`. Call it regularly."""

    def finish(self, stopping: threading.Event) -> None:
        """Count queued messages as dropped, and let those in transit leave until `stopping`."""

    def close(self) -> None:
        """Close the sockets."""
