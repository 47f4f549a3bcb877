"""Reads the headers of format 0, and gathers the messages whose frames all came."""

from typing import IO, NamedTuple

from polarsdr.modem.link.arrivals import Ledger
from polarsdr.modem.link.fragments import MAX_MESSAGE_BYTES
from polarsdr.modem.link.framing import FIRST, HEADER, LAST, frame_capacity
from polarsdr.modem.link.message import Message, Reading, spool


class Entry(NamedTuple):
    sequence: int
    flags: int
    length: int  # of its new bytes
    is_new: bool


class Gatherer:
    """It keeps the messages' bytes only if it `gathers`."""

    def __init__(self, k: int, gathers: bool) -> None:
        self.capacity, self._gathers = frame_capacity(k), gathers
        self.ledger = Ledger()
        self.too_long = 0
        self._content: IO[bytes] | None = None

    def enter(self, payload: bytes, at: float) -> Entry | None:
        """Take a good frame that starts `at` so many frame lengths. None for a wrong header."""
        sequence, flags, length = HEADER.unpack_from(payload)
        if flags > FIRST | LAST or length > self.capacity:
            return None
        whole = self.ledger.messages_whole
        if not self.ledger.enter(sequence, flags, length == self.capacity, payload, at):
            return Entry(sequence, flags, 0, False)
        if self._gathers and flags & FIRST:
            self._content = spool()
        if self._content:
            self._content.write(payload[HEADER.size :][:length])
            is_too_long = self._content.tell() > MAX_MESSAGE_BYTES
            self.too_long += is_too_long
            if is_too_long or (flags & LAST and self.ledger.messages_whole == whole):
                self._content = None
        return Entry(sequence, flags, length, True)

    def take(self, reading: Reading) -> Message | None:
        """After a new frame that is a message's last: the message, if it is whole."""
        content, self._content = self._content, None
        return Message(content, 0, content.tell(), reading) if content else None
