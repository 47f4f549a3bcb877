"""The receiving end of the protocol: from the payloads of every link format to messages."""

import math
from itertools import repeat
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from polarsdr.link import format0, format1, format2
from polarsdr.link.assembler import Assembler, Shard
from polarsdr.link.delivery import Delivery, UnexplainedFailures
from polarsdr.link.envelope import checked_id
from polarsdr.link.format0 import FIRST, LAST
from polarsdr.link.format0_reader import Format0Reader
from polarsdr.link.losses import Losses
from polarsdr.link.message import Message, Reading
from polarsdr.link.unpacker import Unpacker
from polarsdr.modem.burst.shapes import LONGEST_FRAME, SHAPES

FRAME_SYMBOLS = {(shape.mode, shape.payload_bytes): shape.frame_symbols for shape in SHAPES}
_MIN_VECTORISED = 12  # consecutive frames, from which numpy is quicker than a loop
_DEMODULATING_SYMBOLS = 3 * LONGEST_FRAME  # from a frame's start until it has surely been found
_PAUSE_S = 2.0  # without its frames, after which a message has broken off


class DecodedPayloads(NamedTuple):
    """Decoded frames of one mode and size, with a row or a value for each."""

    mode: str
    payloads: NDArray[np.uint8]  # (frames, bytes)
    crc_ok: NDArray[np.bool_]
    seconds: NDArray[np.float64]  # its start in the stream of samples
    time: NDArray[np.float64]  # the time that its message reports
    esn0_db: NDArray
    level_dbfs: NDArray
    offset_hz: NDArray
    sync_quality: NDArray

    def select(self, start: int, end: int) -> "DecodedPayloads":
        """The frames from `start` to before `end`."""
        return DecodedPayloads._make([self.mode, *(column[start:end] for column in self[1:])])


# A frame's sequence number, its message flags, and how many of the user's bytes follow its header.
Entry = tuple[int, int, int]
NO_ENTRY: Entry = -1, 0, 0


class Listener:
    """Passes each payload to the reader of its link format, and adds up their losses.

    With a `link_id` it delivers only that sender's messages. It stops when `messages` have ended.
    `k` and `frame_symbols` are those of link format 0. A failed frame counts as a loss unless a
    good frame accounts for it, by a gap in its numbers or by the repair that it announces.
    """

    def __init__(
        self,
        k: int,
        frame_symbols: float,
        symbol_rate: float,
        link_id: str | None = None,
        messages: float = math.inf,
    ) -> None:
        self.delivery = Delivery(checked_id(link_id), messages)
        self._format_0 = Format0Reader(k, self.delivery)
        self.ledger = self._format_0.ledger
        self.bad_headers = 0
        self.offset_hz: float | None = None  # of the wanted sender's last good frame
        self.sender_may_pause = False  # within its message, as a pipe does
        self._symbol_s, self._format_0_s = 1 / symbol_rate, frame_symbols / symbol_rate
        self._failures = UnexplainedFailures()
        self._unpacker = Unpacker(self.delivery, self._failures)
        self._assembler = Assembler(self.delivery, self._failures)
        self.wanted_frames, self._esn0_db_sum, self._offset_hz_sum = 0, 0.0, 0.0
        self._good_s = -math.inf  # when the last good frame began

    @property
    def esn0_db(self) -> float | None:
        """The mean Es/N0 of the wanted sender's good frames."""
        return self._esn0_db_sum / self.wanted_frames if self.wanted_frames else None

    @property
    def mean_offset_hz(self) -> float | None:
        """The mean carrier offset of the wanted sender's good frames."""
        return self._offset_hz_sum / self.wanted_frames if self.wanted_frames else None

    @property
    def is_holding(self) -> bool:
        """Whether messages wait behind a gap that repair may fill."""
        return self._unpacker.deadline_s < math.inf

    def enter(self, frames: DecodedPayloads) -> NDArray[np.int32]:
        """Take frames, and return an `Entry` for each as (frames, 3).

        The result ends early at the frame that ends the last of the wanted `messages`.
        """
        count = len(frames.crc_ok)
        if count and frames.crc_ok[last := count - 1 - frames.crc_ok[::-1].argmax()]:
            self._good_s = float(frames.seconds[last])
        is_in_mode = (frames.mode, frames.payloads.shape[1]) in FRAME_SYMBOLS
        if is_in_mode or count < _MIN_VECTORISED or self.delivery.link_id or self.is_holding:
            return self._enter_each(frames, is_in_mode)
        # Inside a long message of link format 0, whole stretches of frames are taken at once.
        at = frames.seconds / self._format_0_s
        follows = self._format_0.follow_on(frames.payloads, frames.crc_ok, at)
        if follows.all() and self.delivery.endings_left:
            return self._enter_following(frames, float(at[-1]))
        edges = np.flatnonzero(np.diff(follows, prepend=False, append=False)).reshape(-1, 2)
        entries, done = [], 0
        for start, end in edges[edges[:, 1] - edges[:, 0] >= _MIN_VECTORISED].tolist():
            entries.append(self._enter_each(frames.select(done, start), False))
            if not self.delivery.endings_left:
                return np.vstack(entries)
            entries.append(self._enter_following(frames.select(start, end), float(at[end - 1])))
            done = end
        if done < count:
            entries.append(self._enter_each(frames.select(done, count), False))
        return np.vstack(entries)

    def advance(self, seconds: float) -> None:
        """Give up on repair that is overdue, now that the samples have reached `seconds`."""
        seconds -= _DEMODULATING_SYMBOLS * self._symbol_s
        if seconds > self._unpacker.deadline_s:
            self._unpacker.advance(seconds)

    def take(self) -> tuple[tuple[Message, ...], tuple[Message, ...]]:
        """Return the whole messages and the flow of bytes since the last call."""
        return self.delivery.take()

    def losses(self) -> Losses:
        """What is missing so far, including any message that is still coming."""
        ledger, delivery = self.ledger, self.delivery
        lost = self._unpacker.lost + self._assembler.lost
        # On a shared channel, a frame that failed is as likely another sender's.
        unreadable = 0 if delivery.heard_others else self._failures.count
        # The data of other frames passes for a lone sync word of link format 0 now and then.
        if ledger.has_heard_frames or not self.wanted_frames:
            unreadable += ledger.frames_unreadable
        return Losses(
            nothing_came=not (delivery.complete or lost or ledger.messages_broken),
            messages_lost=lost,
            messages_too_long=delivery.too_long,
            frames_unreadable=unreadable,
            frames_missing=ledger.frames_missing,
            gaps=tuple(ledger.gaps),
            out_of_step=ledger.out_of_step,
            messages_broken=ledger.messages_broken + ledger.in_message,
            endings_missed=ledger.endings_missed + ledger.in_message,
        )

    def arriving(self, seconds: float) -> tuple[int, tuple[int, int] | None]:
        """How many of the missing messages are still coming, and the largest file's progress.

        That is its bytes held and its bytes in all, or None.
        """
        since_s = seconds - _PAUSE_S - _DEMODULATING_SYMBOLS * self._symbol_s
        files = self._assembler.arriving(since_s)
        count = len(files) + self._unpacker.arriving(since_s)
        if self.ledger.in_message and (self.ledger.paused or self._good_s >= since_s):
            count += 1
        return count, max(files, key=lambda progress: progress[1], default=None)

    def _enter_following(self, frames: DecodedPayloads, last_at: float) -> NDArray[np.int32]:
        levels = frames.esn0_db, frames.level_dbfs, frames.offset_hz
        last = Reading(float(frames.time[-1]), frames.mode, *(float(each[-1]) for each in levels))
        self.wanted_frames += len(frames.crc_ok)
        self._esn0_db_sum += float(frames.esn0_db.sum(dtype=float))
        self._offset_hz_sum += float(frames.offset_hz.sum(dtype=float))
        self.offset_hz, self.sender_may_pause = last.offset_hz, False
        return self._format_0.enter_following(frames.payloads, last_at, last)

    def _enter_each(self, frames: DecodedPayloads, is_in_mode: bool) -> NDArray[np.int32]:
        size, data = frames.payloads.shape[1], frames.payloads.tobytes()
        enter, frame_s = self._enter_format_0, self._format_0_s
        if is_in_mode:
            enter, frame_s = self._enter_mode, FRAME_SYMBOLS[frames.mode, size] * self._symbol_s
        levels = frames.esn0_db.tolist(), frames.level_dbfs.tolist(), frames.offset_hz.tolist()
        readings = map(Reading, frames.time.tolist(), repeat(frames.mode), *levels)
        columns = frames.crc_ok.tolist(), frames.seconds.tolist(), readings
        entries: list[Entry] = []
        for row, (is_good, seconds, reading) in enumerate(zip(*columns, strict=True)):
            if seconds > self._unpacker.deadline_s:
                self._unpacker.advance(seconds)
            if not self.delivery.endings_left:
                break
            payload = data[row * size : (row + 1) * size]
            entry = enter(payload, seconds, frame_s, reading) if is_good else None
            if not entry:
                if is_good:
                    self.bad_headers += 1
                if is_in_mode:
                    self._enter_failure(seconds, frame_s)
                elif self.delivery.link_id is None:
                    self.ledger.enter_failure(float(frames.sync_quality[row]), seconds / frame_s)
            entries.append(entry or NO_ENTRY)
        return np.array(entries, np.int32).reshape(-1, 3)

    def _enter_mode(
        self, payload: bytes, seconds: float, frame_s: float, reading: Reading
    ) -> Entry | None:
        kind = format2.kind_of(payload)
        if kind == format2.DATA:
            if not (data := format2.parse_data(payload)):
                return None
            run = self._unpacker.enter_data(data, payload, seconds, frame_s, reading)
            pieces = data.pieces
            flags = FIRST if len(pieces) > 1 or not data.flags & format2.CONTINUES else 0
            entry = data.number % format0.SEQUENCES, (flags | LAST) if pieces[0][1] else flags, 0
        elif kind == format2.REPAIR:
            if not (repair := format2.parse_repair(payload)):
                return None
            run = self._unpacker.enter_repair(repair, seconds, frame_s, reading)
            entry = (repair.first + repair.frames - 1) % format0.SEQUENCES, 0, 0
        elif kind is None:
            return self._enter_shard(format1.parse_payload(payload), seconds, frame_s, reading)
        elif kind == format2.FILE:
            return self._enter_shard(format2.parse_file(payload), seconds, frame_s, reading)
        else:
            return None
        if run.is_wanted:
            self._note_wanted(reading, run.flows)
        return entry

    def _enter_shard(
        self, parsed: tuple | None, seconds: float, frame_s: float, reading: Reading
    ) -> Entry | None:
        if not parsed:
            return None
        shard = Shard(*parsed)
        if shard.sending and self.is_holding:
            self._unpacker.stop_waiting(shard.sending.run)
            if not self.delivery.endings_left:
                return shard.position, 0, 0
        complete = self.delivery.complete
        if self._assembler.enter(shard, seconds, frame_s, reading):
            self._note_wanted(reading, False)
        flags = FIRST if shard.position == 0 else 0
        return shard.position, (flags | LAST) if self.delivery.complete > complete else flags, 0

    def _enter_format_0(
        self, payload: bytes, seconds: float, frame_s: float, reading: Reading
    ) -> Entry | None:
        entry = self._format_0.enter(payload, seconds / frame_s, reading)
        if entry and self.delivery.link_id is None:
            self._note_wanted(reading, self.ledger.paused)
        return entry

    def _enter_failure(self, seconds: float, frame_s: float) -> None:
        follows_unknown = abs(seconds - frame_s - self._failures.last_s) < 2 * self._symbol_s
        if follows_unknown or not (
            self._assembler.expects_frame(seconds) or self._unpacker.expects_frame(seconds)
        ):
            self._failures.add(seconds)

    def _note_wanted(self, reading: Reading, may_pause: bool) -> None:
        self.wanted_frames += 1
        self._esn0_db_sum += reading.esn0_db
        self._offset_hz_sum += reading.offset_hz
        self.offset_hz, self.sender_may_pause = reading.offset_hz, may_pause
