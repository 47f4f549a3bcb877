"""Packs packets and pipes into data frames, and follows each group of those with repair frames."""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from polarsdr.link import format2, reed_solomon
from polarsdr.link.envelope import envelope
from polarsdr.link.format2 import CONTINUES, FLOWS, HAS_ID, HAS_REPAIR, MAX_GROUPED, MAX_LEFT
from polarsdr.link.shards import as_rows
from polarsdr.modem.burst.shapes import Shape

# Full frames are held until they make up this airtime or number, since modulating a few at a time
# costs more for each.
_HELD_S = 0.05
_MAX_HELD_FRAMES = 64


class PackedFrame(NamedTuple):
    """The payload of one frame to send, with its shape and its share of the user's data."""

    shape: Shape
    payload: bytes
    user_bytes: int = 0
    endings: int = 0  # how many messages it completes


def repairs_for(frames: int, share: float) -> int:
    """The repair frames for so many frames, rounded up."""
    return math.ceil(share * frames * (1 - 1e-9))  # 0.1 × 30 comes to just over 3


class Packer:
    """Queues the bytes of messages, and yields link format 2's data and repair frames for them.

    `shapes` are those of the mode, shortest first, and frames are numbered from `number`. `share`
    is the repair's share, and `span_s` the most airtime of a group with its repair.
    """

    def __init__(
        self,
        shapes: list[Shape],
        link_id: str | None,
        number: int,
        share: float,
        span_s: float,
        symbol_rate: float,
    ) -> None:
        self.shapes = shapes
        self._id = envelope(link_id) if link_id else b""
        self._first = self._number = number
        self._message = 0
        self._share, self._span_s, self._symbol_rate = share, span_s, symbol_rate
        self._waiting: deque[tuple[memoryview, bool, bool]] = deque()  # bytes, ends, flows
        self._waiting_bytes = 0  # with their prefixes
        self._continues = False
        self._burst_shape: Shape | None = None
        self._group: list[PackedFrame] = []
        self._group_s = 0.0
        self._group_shape = shapes[0]  # its longest
        self._group_delivers = False  # it ends a message, or holds part of a pipe
        self._min_repairs = 0
        self.groups = 0  # begun so far

    @property
    def spare_s(self) -> float:
        """How long after its start the open group must end, for its repair to fit the span."""
        if not self._group:
            return math.inf
        return self._span_s - self._repairs(len(self._group)) * self._seconds(self._group_shape)

    @property
    def symbols_waiting(self) -> float:
        """An estimate of the symbols that the queued bytes will take, with their repair."""
        shape = self.shapes[-1]
        return self._waiting_bytes / self._room(shape) * shape.frame_symbols * (1 + self._share)

    def has_made(self, number: int) -> bool:
        """Whether this packer made the data frame of this number."""
        return self._first <= number < self._number

    def add(self, data: bytes, ends: bool, flows: bool) -> Iterator[PackedFrame]:
        """Queue the next bytes of a message, and yield full frames once there are enough.

        `ends` marks the message's last bytes, and `flows` a pipe.
        """
        if data or ends:
            self._waiting.append((memoryview(data), ends, flows))
            self._waiting_bytes += len(data) + format2.prefix_bytes(len(data))
        shape = self.shapes[-1]
        room = self._room(shape)
        held = min(max(_HELD_S / self._seconds(shape), 2), _MAX_HELD_FRAMES)
        # A lone packet is left to `drain`, which finds the frames that suit it best.
        if self._waiting_bytes > held * room:
            while self._waiting_bytes > room:
                yield from self._pack(shape)

    def drain(self) -> Iterator[PackedFrame]:
        """Yield the frames for all queued bytes, as the end of a burst."""
        if self._waiting:
            shape = self._burst_shape or min(self.shapes, key=self._symbols_needed)
            while self._waiting:
                yield from self._pack(shape)
        self._burst_shape = None

    def pause(self, seconds: float) -> None:
        """Count a silence towards the open group's span."""
        if self._group:
            self._group_s += seconds

    def end_group(self) -> Iterator[PackedFrame]:
        """Close the open group, and yield its repair frames."""
        group, shape, count = self._group, self._group_shape, self._repairs(len(self._group))
        self._group, self._group_s, self._group_delivers, self._min_repairs = [], 0.0, False, 0
        if not group:
            return
        shards = [format2.shard_of(frame.payload) for frame in group]
        size = max(map(len, shards))
        data = as_rows(b"".join(shard.ljust(size, b"\0") for shard in shards), size)
        for row, shard in enumerate(reed_solomon.encode(data, count)):
            left = min(count - 1 - row, MAX_LEFT)
            fields = self._number - len(group), len(group), row, left, shard.tobytes()
            yield PackedFrame(shape, format2.repair_payload(format2.ParsedRepair(*fields)))

    def _seconds(self, shape: Shape) -> float:
        return shape.frame_symbols / self._symbol_rate

    def _room(self, shape: Shape) -> int:
        return format2.room_in(shape.payload_bytes, self._share > 0)

    def _repairs(self, frames: int) -> int:
        return max(repairs_for(frames, self._share), self._min_repairs)

    def _symbols_needed(self, shape: Shape) -> float:
        """The airtime of all queued bytes, in frames of this shape."""
        room, total = self._room(shape), self._waiting_bytes
        if total + len(self._id) <= room:
            return shape.frame_symbols
        net = room - format2.prefix_bytes(room - 1)
        if net <= len(self._id):
            return math.inf
        data, _, flows = self._waiting[0]
        if len(self._waiting) == 1 and not flows:  # only its first frame holds the id
            return math.ceil((len(data) + len(self._id)) / net) * shape.frame_symbols
        return math.ceil(total / (net - len(self._id))) * shape.frame_symbols

    def _pack(self, shape: Shape) -> Iterator[PackedFrame]:
        """Yield one data frame, after the repair frames of a group that has no room for it."""
        self._burst_shape, group = shape, b""
        if self._share:
            yield from self._make_room_in_group(shape)
            place = len(self._group)
            owed = self._repairs(place + 1)
            wait_s = max(self._span_s, (owed + 1) * self._seconds(shape))
            group = format2.group_fields(place, owed, wait_s)
        flags, body, user_bytes, endings = self._fill(self._room(shape))
        if self._share:
            flags |= HAS_REPAIR
        payload = format2.data_payload(self._number, self._message, flags, group, body)
        self._number, self._message = self._number + 1, self._message + endings
        frame = PackedFrame(shape, payload, user_bytes, endings)
        if self._share:
            self._group.append(frame)
            self._group_s += self._seconds(shape)
            self._group_delivers |= bool(endings or flags & FLOWS)
        yield frame

    def _make_room_in_group(self, shape: Shape) -> Iterator[PackedFrame]:
        frames = len(self._group)
        longest = max(shape, self._group_shape, key=lambda each: each.payload_bytes)
        repair_s = self._repairs(frames + 1) * self._seconds(longest)
        is_too_long = self._group_s + self._seconds(shape) + repair_s > self._span_s
        # A packet that outlasts the span stays in one group, which delays nothing else.
        if frames == MAX_GROUPED or (is_too_long and self._group_delivers):
            usual = min(frames, int(self._span_s / self._seconds(longest)))
            yield from self.end_group()
            # The burst may end with the next frame, and one fade must not take all of a group.
            self._min_repairs = repairs_for(usual, self._share) // 2
        if self._group:
            self._group_shape = longest
        else:
            self._group_shape, self.groups = shape, self.groups + 1

    def _fill(self, room: int) -> tuple[int, bytes, int, int]:
        """Take up to `room` bytes as a body. Returns flags, body, user bytes and ended messages."""
        waiting, flows = self._waiting, self._waiting[0][2]
        flags = (CONTINUES if self._continues else 0) | (FLOWS if flows else 0)
        # Whoever hears a message begin, or a pipe flow, must learn its sender from that frame.
        first = len(waiting[0][0])
        next_begins_here = len(waiting) > 1 and first + len(self._id) + 4 <= room
        has_id = bool(self._id) and (flows or not self._continues or next_begins_here)
        parts: list[bytes | memoryview] = [self._id] if has_id else []
        left, user_bytes, endings = room - (len(self._id) if has_id else 0), 0, 0
        while waiting and waiting[0][2] == flows and left > 1:
            piece, ends = self._take(left - format2.prefix_bytes(left - 1))
            parts += format2.prefix(len(piece), ends), piece
            left -= len(parts[-2]) + len(piece)
            user_bytes, endings = user_bytes + len(piece), endings + ends
            self._continues = not ends
            if not ends or (self._id and not has_id):
                break
        body = b"".join(parts).ljust(room, b"\0")
        return flags | (HAS_ID if has_id else 0), body, user_bytes, endings

    def _take(self, limit: int) -> tuple[bytes, bool]:
        """Take up to `limit` bytes of one message. Returns them, and whether they end it."""
        waiting, piece = self._waiting, b""
        while waiting:
            data, ends, flows = waiting[0]
            fits = limit - len(piece)
            if len(data) > fits:
                waiting[0] = data[fits:], ends, flows
                self._waiting_bytes -= fits + format2.prefix_bytes(len(data))
                self._waiting_bytes += format2.prefix_bytes(len(data) - fits)
                return piece + data[:fits], False
            waiting.popleft()
            self._waiting_bytes -= len(data) + format2.prefix_bytes(len(data))
            piece += data
            if ends:
                return piece, True
        return piece, False
