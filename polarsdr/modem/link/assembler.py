"""Puts the frames of link format 1 together into whole messages, each once."""

import zlib
from collections import OrderedDict

import numpy as np
import reed_solomon_leopard

from polarsdr.modem.link import fragments
from polarsdr.modem.link.fragments import MAX_REPAIR, Cut
from polarsdr.modem.link.message import Message, Reading, read_at, spool
from polarsdr.modem.link.serials import Gaps

MOST_UNFINISHED, MOST_UNFINISHED_BYTES, LONGEST_SILENCE_S = 128, 1 << 30, 3600.0
_REMEMBERED = 4096  # messages, so that their repeats are known
_SMALL_BYTES = 1 << 16


class _Unfinished:
    def __init__(self, cut: Cut) -> None:
        self.cut, self.heard_s, self.bytes = cut, 0.0, 0
        self.serials: set[int] = set()
        self._store = spool()
        self._places = np.zeros(cut.indices, np.int32)  # in the store, from 1
        self._lacking = [cut.rows] * cut.codes
        for index in range(cut.shards, cut.rows * cut.codes):  # zeros, which are not sent
            self.add(index, bytes(cut.shard_bytes))

    def add(self, index: int, shard: bytes) -> bool:
        """Whether the message can now be rebuilt."""
        code = self.cut.code_of(index)
        if self._lacking[code] and not self._places[index]:
            self.bytes += self._store.write(shard)
            self._places[index] = self.bytes // len(shard)
            self._lacking[code] -= 1
        return not any(self._lacking)

    def rebuilt(self, reading: Reading) -> Message | None:
        """None if the checksum is wrong."""
        cut, size, content = self.cut, self.cut.shard_bytes, spool()
        for code in range(cut.codes):
            indices = cut.indices_of(code)
            held = {
                row: read_at(self._store, (place - 1) * size, size)
                for row, place in enumerate(self._places[indices].tolist())
                if place
            }
            repairs = {row - cut.rows: held.pop(row) for row in list(held) if row >= cut.rows}
            if repairs:
                held |= reed_solomon_leopard.decode(cut.rows, MAX_REPAIR * cut.rows, held, repairs)
            for row, index in enumerate(indices[: cut.rows].tolist()):
                content.seek(index * size)
                content.write(held[row])
        checksum = 0
        for piece in Message(content, 0, cut.length, reading).pieces():
            checksum = zlib.crc32(piece, checksum)
        link_id, name, start = fragments.parse_envelope(read_at(content, 0, 512))
        if checksum != cut.checksum or start > cut.length:
            return None
        return Message(content, start, cut.length - start, reading, link_id, name)


class Assembler:
    """With a `link_id`, it gives only that sender's messages."""

    def __init__(self, link_id: str | None = None) -> None:
        self._link_id = None if link_id is None else fragments.checked_id(link_id)
        self._unfinished: OrderedDict[Cut, _Unfinished] = OrderedDict()  # the longest silent first
        self._done: OrderedDict[tuple[int, int, int], float] = OrderedDict()
        self._gaps = Gaps()
        self.whole = self.foreign = self.spare_frames = 0
        self._given_up = 0
        self.saw_repair = False

    @property
    def lost(self) -> int:
        """Messages that are unfinished or were given up; or if more, gaps in senders' numbers."""
        return max(self._given_up + len(self._unfinished), self._gaps.missing)

    def enter(self, frame: bytes, seconds: float, reading: Reading) -> tuple[int, Message | None]:
        """The frame's index, or -1 for an impossible header; and the message that it completes."""
        if not (parsed := fragments.parse_frame(frame)):
            return -1, None
        cut, serial, index, shard = parsed
        self.saw_repair |= index >= cut.shards
        self.forget_silent(seconds)
        if (cut.checksum, cut.length, serial) in self._done:
            self.spare_frames += 1
            self._remember(cut, {serial}, seconds)
            return index, None
        held = self._unfinished.pop(cut, None) or _Unfinished(cut)
        held.heard_s = seconds
        held.serials.add(serial)
        if index == 0 and self._is_foreign(shard):
            self.foreign += 1
            self._remember(cut, held.serials, seconds)
        elif held.add(index, shard):
            return index, self._finish(held, reading)
        else:
            self._unfinished[cut] = held
            self._make_room()
        return index, None

    def forget_silent(self, seconds: float) -> None:
        oldest = seconds - LONGEST_SILENCE_S
        while self._unfinished and next(iter(self._unfinished.values())).heard_s < oldest:
            self._unfinished.popitem(last=False)
            self._given_up += 1
        while self._done and next(iter(self._done.values())) < oldest:
            self._done.popitem(last=False)

    def _is_foreign(self, start: bytes) -> bool:
        wanted = fragments.envelope(self._link_id, None)[: len(start)]
        given = bytes([start[0] % fragments.NAMED]) + start[1 : len(wanted)]
        return self._link_id is not None and given != wanted

    def _finish(self, held: _Unfinished, reading: Reading) -> Message | None:
        if not (message := held.rebuilt(reading)):
            self._given_up += 1
            return None
        # The same message may have begun to come in another mode too.
        for cut in [cut for cut in self._unfinished if cut.checksum == held.cut.checksum]:
            held.serials |= self._unfinished.pop(cut).serials
        self._remember(held.cut, held.serials, held.heard_s)
        if self._link_id not in (None, message.link_id):
            self.foreign += 1
            return None
        self.whole += 1
        if message.name is None:
            for serial in sorted(held.serials):
                self._gaps.enter(message.link_id, serial)
        return message

    def _remember(self, cut: Cut, serials: set[int], seconds: float) -> None:
        for serial in serials:
            self._done[key := (cut.checksum, cut.length, serial)] = seconds
            self._done.move_to_end(key)
        while len(self._done) > _REMEMBERED:
            self._done.popitem(last=False)

    def _make_room(self) -> None:
        """Broken packets must not push out a large file that waits for its repeat."""
        held = self._unfinished
        if len(held) > MOST_UNFINISHED:
            del held[min(list(held)[:-1], key=lambda cut: held[cut].bytes > _SMALL_BYTES)]
        elif sum(each.bytes for each in held.values()) > MOST_UNFINISHED_BYTES:
            held.popitem(last=False)
        else:
            return
        self._given_up += 1
