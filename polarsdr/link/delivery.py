"""The output that the readers of all link formats share: messages, and unexplained failures."""

import math
from typing import IO

from polarsdr.link.message import IN_MEMORY, MAX_MESSAGE_BYTES, Message, Reading, Stored, spool

_MAX_FAILURES = 1 << 16  # failed frames whose times are kept; older ones are only counted
_MAX_OTHER_IDS = 10  # other senders' ids that are kept for the summary


class MessageBuffer:
    """Accumulates one message, in memory or in a temporary file.

    Past `MAX_MESSAGE_BYTES` it only counts the bytes.
    """

    def __init__(self) -> None:
        self.size = 0
        self._pieces: list[bytes] = []
        self._file: IO[bytes] | None = None

    def add(self, piece: bytes) -> None:
        """Append bytes."""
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
        """The bytes so far, or None if they are too many."""
        if self.size <= IN_MEMORY:
            return b"".join(self._pieces)
        return Stored(self._file, 0, self.size) if self._file else None


class Delivery:
    """Collects and counts the delivered messages, until `take` hands them on.

    They go into two lists. One has whole messages. The other, the flow, has all bytes in order, and
    gets those of a pipe as they come. With a `link_id`, only that sender is wanted. `endings_left`
    counts down from `limit` as messages end.
    """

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
        """Whether this sender is wanted. Another's id is recorded."""
        if self.link_id is None or link_id == self.link_id:
            return True
        self.note_other(link_id)
        return False

    def note_other(self, link_id: str | None) -> None:
        """Record the id of a sender that is not wanted."""
        self.heard_others = True
        self.other_ids.pop(link_id, None)
        self.other_ids[link_id] = None
        if len(self.other_ids) > _MAX_OTHER_IDS:
            del self.other_ids[next(iter(self.other_ids))]

    def put(self, message: Message) -> None:
        """Deliver a whole packet or file."""
        if self._parts:
            self._join_parts()
        self._whole.append(message)
        self._flow.append(message)
        self.complete += 1
        self.bytes += message.size
        self.endings_left -= 1

    def put_part(self, piece: bytes, link_id: str | None, reading: Reading) -> None:
        """Add the next bytes of a pipe, or of a message of link format 0, to the flow."""
        if link_id != self._parts_from[0]:
            self._join_parts()
        self._parts.append(piece)
        self._parts_from = link_id, reading
        self.bytes += len(piece)

    def end_flow(self, whole: MessageBuffer | None, link_id: str | None, reading: Reading) -> None:
        """End a message that came through `put_part`. `whole` is None if some of it was lost."""
        self.endings_left -= 1
        if whole is None:
            return
        self.complete += 1
        if (content := whole.content()) is None:
            self.too_long += 1
        else:
            self._whole.append(Message(content, link_id, None, *reading))

    def take(self) -> tuple[tuple[Message, ...], tuple[Message, ...]]:
        """Return the whole messages and the flow since the last call."""
        self._join_parts()
        taken = tuple(self._whole), tuple(self._flow)
        self._whole, self._flow = [], []
        return taken

    def _join_parts(self) -> None:
        if data := b"".join(self._parts):
            link_id, reading = self._parts_from
            self._flow.append(Message(data, link_id, None, *reading, is_part=True))
        self._parts.clear()


class UnexplainedFailures:
    """The start times of failed frames that no known message accounts for.

    Each may be all that was heard of a message, so it counts as a loss.
    """

    def __init__(self) -> None:
        self._times: list[float] = []
        self._older = 0

    @property
    def count(self) -> int:
        """How many there are."""
        return self._older + len(self._times)

    @property
    def last_s(self) -> float:
        """When the latest began, or minus infinity."""
        return self._times[-1] if self._times else -math.inf

    def add(self, seconds: float) -> None:
        """Record a failed frame."""
        self._times.append(seconds)
        if len(self._times) > 2 * _MAX_FAILURES:
            self._older += _MAX_FAILURES
            del self._times[:_MAX_FAILURES]

    def account_for(self, since_s: float) -> None:
        """Forget the failures from `since_s` on, which a good frame's numbers have explained."""
        while self._times and self._times[-1] >= since_s:
            self._times.pop()
