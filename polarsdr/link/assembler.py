"""Reassembles shards into messages: the files of link format 2, and all of link format 1."""

import math
from collections import Counter, OrderedDict
from dataclasses import dataclass
from itertools import takewhile
from typing import NamedTuple

from polarsdr.link import format1, format2
from polarsdr.link.delivery import Delivery, UnexplainedFailures
from polarsdr.link.envelope import MAX_ENVELOPE_BYTES, may_be_of, parse_envelope
from polarsdr.link.file_order import FileOrder, FileRun
from polarsdr.link.message import Message, Reading, Stored, read_at
from polarsdr.link.shards import ShardGrid, ShardStore

# These bound the memory, the temporary files and the open descriptors of unfinished messages.
MAX_UNFINISHED, MAX_LARGE, MAX_UNFINISHED_BYTES = 1024, 128, 1 << 30
_LARGE_BYTES = 1 << 16
MAX_SILENCE_S = 3600.0  # without a frame, after which a message is forgotten
_MAX_REMEMBERED = 16384  # the most messages in each of the tables of complete and of missing ones
_HEAD_BYTES = 16  # of a message's first shard, which tell a repeat from another with its identity

# A failed frame belongs to a burst if it starts a whole number of frames after a good one.
_JITTER, _CLOCK_ERROR = 0.003, 6e-4  # in frames, and in frames for each frame
_MAX_STEPS = 64  # after which one time in twelve is in step by chance
_MAX_BURSTS = 32  # that are followed at once

MessageKey = format1.ContentId | format2.FileId


class Shard(NamedTuple):
    """One frame's part of a message, with the fields of its header."""

    identity: MessageKey
    grid: ShardGrid
    position: int  # the shard's index
    data: bytes
    sending: format2.Sending | None = None


@dataclass
class _Unfinished:
    shards: ShardStore
    heard_s: float = 0.0
    is_wanted: bool = False  # as far as is known


@dataclass
class _Complete:
    heard_s: float
    head: bytes
    is_wanted: bool
    file: tuple[str | None, str] | None = None  # its sender and name


class Assembler:
    """Collects the shards of many messages at once, and delivers each when it is whole.

    A file is known by its digest, so its sendings add up across runs. A delivered file is a repeat
    until its sender sends other bytes under its name, or it has been silent for an hour.
    """

    def __init__(self, delivery: Delivery, failures: UnexplainedFailures) -> None:
        self._delivery, self._failures = delivery, failures
        # In each of these, the longest silent comes first.
        self._unfinished: OrderedDict[tuple[MessageKey, ShardGrid], _Unfinished] = OrderedDict()
        self._complete: OrderedDict[MessageKey, _Complete] = OrderedDict()
        self._missing: OrderedDict[MessageKey, FileRun | None] = OrderedDict()
        # Each sending's last frame: its start and length, and how many more can follow.
        self._bursts: OrderedDict[MessageKey | int, tuple[float, float, int]] = OrderedDict()
        self._versions: dict[tuple[str | None, str], MessageKey] = {}
        self._tags: Counter[int] = Counter()  # of the files that are done or lacking
        self._order, self._serials = FileOrder(self._tags), format1.SerialGaps()
        self._held_bytes = self._lost_and_forgotten = 0

    @property
    def lost(self) -> int:
        """The number of messages that are known of, and have not come whole."""
        missing = [key for key, run in self._missing.items() if not (run and run.is_foreign)]
        packets = sum(isinstance(key, format1.ContentId) and key.serial > 0 for key in missing)
        # A packet of link format 1 that came in part has no known sender, and may be in any gap.
        unheard = self._order.missing + max(self._serials.missing - packets, 0)
        return self._lost_and_forgotten + len(missing) + unheard

    def arriving(self, since_s: float) -> list[tuple[int, int]]:
        """The progress of each unfinished message that was heard since `since_s`, latest first."""
        newest_first = reversed(self._unfinished.values())
        recent = takewhile(lambda held: held.heard_s >= since_s, newest_first)
        return [held.shards.progress for held in recent]

    def enter(self, shard: Shard, seconds: float, frame_s: float, reading: Reading) -> bool:
        """Take the shard of a good frame, which began at `seconds` and lasted `frame_s`.

        Returns whether the frame is known to be the wanted sender's.
        """
        identity = shard.identity
        self._forget_silent(seconds)
        run = self._follow(shard, seconds, frame_s)
        done = self._complete.get(identity)
        if done and shard.position == 0 and not _same_start(done.head, shard.data):
            self._forget(identity)
        elif done:
            done.heard_s = seconds
            self._complete.move_to_end(identity)
            if run:
                run.is_done, run.is_foreign = True, not done.is_wanted
            return done.is_wanted
        elif run and run.is_done:  # the rest of a sending, although a newer version has come
            return not run.is_foreign
        return self._collect(shard, run, seconds, reading)

    def expects_frame(self, seconds: float) -> bool:
        """Whether a failed frame at this time is in step with a sending that has been heard."""
        for burst, (heard_s, frame_s, remaining) in self._bursts.items():
            frames = (seconds - heard_s) / frame_s
            steps = round(frames)
            is_in_step = abs(frames - steps) < _JITTER + _CLOCK_ERROR * steps
            if is_in_step and 0 < steps <= min(remaining, _MAX_STEPS):
                self._bursts[burst] = seconds, frame_s, remaining - steps
                return True
        return False

    def _follow(self, shard: Shard, seconds: float, frame_s: float) -> FileRun | None:
        """Update the order of files, and account for the failed frames before this shard."""
        identity, grid, run = shard.identity, shard.grid, None
        since_s = seconds - (grid.frames_before(shard.position) + 0.5) * frame_s
        if shard.sending and isinstance(identity, format2.FileId):
            run, has_skipped = self._order.enter(identity, shard.sending)
            since_s = min(since_s, run.heard_s if has_skipped else math.inf)
            run.heard_s = seconds
        self._failures.account_for(since_s)
        burst = shard.sending.run if shard.sending else identity
        remaining = 0 if shard.sending and shard.sending.ends else grid.indices - 1 - shard.position
        self._bursts[burst] = seconds, frame_s, remaining
        self._bursts.move_to_end(burst)
        if len(self._bursts) > _MAX_BURSTS:
            self._bursts.popitem(last=False)
        return run

    def _collect(self, shard: Shard, run: FileRun | None, seconds: float, reading: Reading) -> bool:
        """Store a shard of an unfinished message. Returns as `enter` does."""
        identity, grid, index, data, _ = shard
        link_id = self._delivery.link_id
        self._note_missing(identity, run)
        held = self._drop(key := (identity, grid))
        # Two versions of a file may share the CRC-32 of link format 1.
        if not held or held.shards.contradicts(index, data):
            held = _Unfinished(ShardStore(grid), is_wanted=link_id is None)
        held.heard_s = seconds
        if index == 0 and link_id is not None:
            held.is_wanted = may_be_of(link_id, data[identity.envelope_at :])
            if run:
                run.is_foreign = not held.is_wanted
            if not held.is_wanted:
                self._delivery.heard_others = True
                envelope = data[identity.envelope_at :]
                sender, name, length = parse_envelope(envelope)
                if name or length <= len(envelope):  # then all of its id is there
                    self._delivery.note_other(sender)
                self._close(identity, _Complete(seconds, data[:_HEAD_BYTES], False), run)
                return False
        if held.shards.add(index, data):
            return self._finish(identity, held, run, reading)
        self._unfinished[key] = held
        self._held_bytes += held.shards.bytes
        self._make_room(held.shards.bytes - len(data) <= _LARGE_BYTES < held.shards.bytes)
        return held.is_wanted

    def _finish(
        self, identity: MessageKey, held: _Unfinished, run: FileRun | None, reading: Reading
    ) -> bool:
        """Rebuild, check and deliver a message. Returns as `enter` does.

        One that fails its check stays missing, and its next sending starts afresh.
        """
        if not (stored := identity.verify(held.shards.rebuilt())) or not stored.size:
            return False
        file, start, size = stored
        link_id, name, length = parse_envelope(read_at(file, start, MAX_ENVELOPE_BYTES))
        if length > size:
            return False
        head = read_at(file, 0, min(_HEAD_BYTES, held.shards.grid.shard_bytes))
        done = _Complete(held.heard_s, head, self._delivery.wants(link_id))
        if name is not None:
            done.file = link_id, name
            if earlier := self._versions.get(done.file):
                self._forget(earlier)
            self._versions[done.file] = identity
        elif done.is_wanted and isinstance(identity, format1.ContentId):
            self._serials.enter(link_id, identity.serial)
        self._close(identity, done, run)
        if done.is_wanted:
            content = Stored(file, start + length, size - length).compact()
            self._delivery.put(Message(content, link_id, name, *reading))
        return done.is_wanted

    def _close(self, identity: MessageKey, done: _Complete, run: FileRun | None) -> None:
        """Mark a message as complete, and drop its shards."""
        del self._missing[identity]
        self._complete[identity] = done
        if not done.is_wanted:
            self._delivery.foreign += 1
        if run:
            run.is_done, run.is_foreign = True, not done.is_wanted
        # It may have begun to come in another mode too.
        for key in [key for key in self._unfinished if key[0] == identity]:
            self._drop(key)
        if len(self._complete) > _MAX_REMEMBERED:
            self._forget(next(iter(self._complete)))

    def _note_missing(self, identity: MessageKey, run: FileRun | None) -> None:
        is_new = identity not in self._missing
        self._missing[identity] = run
        self._missing.move_to_end(identity)
        if is_new and isinstance(identity, format2.FileId):
            self._tags[identity.tag] += 1
            self._order.close_gaps()
        if len(self._missing) > _MAX_REMEMBERED:
            oldest, run = self._missing.popitem(last=False)
            if not (run and run.is_foreign):
                self._lost_and_forgotten += 1
            self._forget_tag(oldest)

    def _forget(self, identity: MessageKey) -> None:
        if file := self._complete.pop(identity).file:
            del self._versions[file]
        self._forget_tag(identity)

    def _forget_tag(self, identity: MessageKey) -> None:
        if isinstance(identity, format2.FileId):
            self._tags[identity.tag] -= 1
            if not self._tags[identity.tag]:
                del self._tags[identity.tag]

    def _forget_silent(self, seconds: float) -> None:
        oldest_s = seconds - MAX_SILENCE_S
        while self._unfinished and next(iter(self._unfinished.values())).heard_s < oldest_s:
            self._drop(next(iter(self._unfinished)))
        while self._complete and next(iter(self._complete.values())).heard_s < oldest_s:
            self._forget(next(iter(self._complete)))

    def _drop(self, key: tuple[MessageKey, ShardGrid]) -> _Unfinished | None:
        if held := self._unfinished.pop(key, None):
            self._held_bytes -= held.shards.bytes
        return held

    def _make_room(self, has_grown_large: bool) -> None:
        """Evict the longest silent messages, but no large file for the sake of small messages."""
        unfinished = self._unfinished
        if has_grown_large or len(unfinished) > MAX_UNFINISHED:
            large = [key for key, held in unfinished.items() if held.shards.bytes > _LARGE_BYTES]
            if len(large) > MAX_LARGE:
                self._drop(large[0])
            if len(unfinished) > MAX_UNFINISHED:
                self._drop(next(key for key in unfinished if key not in large))
        if self._held_bytes > MAX_UNFINISHED_BYTES:
            self._drop(next(iter(unfinished)))


def _same_start(first: bytes, second: bytes) -> bool:
    return first[: len(second)] == second[: len(first)]
