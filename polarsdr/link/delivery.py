"""Where each format's receiver leaves what it has completed, and what it cannot account for."""

import math
from typing import IO

from polarsdr.link.message import IN_MEMORY, MAX_MESSAGE_BYTES, Message, Reading, Stored, spool

_MOST_FAILURES = 1 << 16  # that may still be accounted for
_MOST_OTHER_IDS = 10


class Gathering:
    """The bytes of one message so far. It only counts those of a message that is too long."""

    def __init__(self) -> None:
        self.size = 0
        self._pieces: list[bytes] = []
        self._file: IO[bytes] | None = None

    def add(self, piece: bytes) -> None:
        self.size += len(piece)
        if self.size <= IN_MEMORY:
            self._pieces.append(piece)
        elif self.size > MAX_MESSAGE_BYTES:
            self._file = None
        else:
            self._file = self._file or spool()
            self._file.writelines([*self._pieces, piece])
            self._pieces.clear()

    def content(self) -> bytes | Stored | None:
        if self.size <= IN_MEMORY:
            return b"".join(self._pieces)
        return Stored(self._file, 0, self.size) if self._file else None


class Delivery:
    """With a `link_id`, it takes only that sender's messages. It is full after `limit` endings."""

    def __init__(self, link_id: str | None, limit: float = math.inf) -> None:
        self.link_id, self.endings_left = link_id, limit
        self.complete = self.foreign = self.too_long = self.bytes = 0
        self.heard_others = False
        self.other_ids: dict[str | None, None] = {}  # the one heard last comes last
        self._whole: list[Message] = []
        self._flow: list[Message] = []
        self._parts: list[bytes] = []
        self._parts_from: tuple[str | None, Reading] = None, Reading()

    def wants(self, link_id: str | None) -> bool:
        if self.link_id is None or link_id == self.link_id:
            return True
        self.heard_others = True
        self.other_ids.pop(link_id, None)
        self.other_ids[link_id] = None
        if len(self.other_ids) > _MOST_OTHER_IDS:
            del self.other_ids[next(iter(self.other_ids))]
        return False

    def put(self, message: Message) -> None:
        """A packet or a file."""
        if self._parts:
            self._join_parts()
        self._whole.append(message)
        self._flow.append(message)
        self.complete += 1
        self.bytes += message.size
        self.endings_left -= 1

    def put_part(self, piece: bytes, link_id: str | None, reading: Reading) -> None:
        """Some bytes of a message that flows."""
        if link_id != self._parts_from[0]:
            self._join_parts()
        self._parts.append(piece)
        self._parts_from = link_id, reading
        self.bytes += len(piece)

    def end_flow(self, whole: Gathering | None, link_id: str | None, reading: Reading) -> None:
        """A message that flowed has ended, and is `whole` unless some of it was lost."""
        self.endings_left -= 1
        if whole is None:
            return
        self.complete += 1
        if (content := whole.content()) is None:
            self.too_long += 1
        else:
            self._whole.append(Message(content, link_id, None, *reading))

    def take(self) -> tuple[tuple[Message, ...], tuple[Message, ...]]:
        """The whole messages and the flow of bytes, since the last call."""
        self._join_parts()
        taken = tuple(self._whole), tuple(self._flow)
        self._whole, self._flow = [], []
        return taken

    def _join_parts(self) -> None:
        if data := b"".join(self._parts):
            link_id, reading = self._parts_from
            self._flow.append(Message(data, link_id, None, *reading, is_part=True))
        self._parts.clear()


class Failures:
    """Frames that failed, and may be all that was heard of a message."""

    def __init__(self) -> None:
        self._times: list[float] = []
        self._older = 0

    @property
    def count(self) -> int:
        return self._older + len(self._times)

    @property
    def last_s(self) -> float:
        return self._times[-1] if self._times else -math.inf

    def add(self, seconds: float) -> None:
        self._times.append(seconds)
        if len(self._times) > 2 * _MOST_FAILURES:
            self._older += _MOST_FAILURES
            del self._times[:_MOST_FAILURES]

    def account_for(self, since_s: float) -> None:
        """A good frame shows that its sender has sent others since then, and what they held."""
        while self._times and self._times[-1] >= since_s:
            self._times.pop()
