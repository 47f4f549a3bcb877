"""Puts shards together into whole messages: the files of format 2, and everything in format 1."""

import math
from collections import Counter, OrderedDict
from dataclasses import dataclass
from itertools import takewhile
from typing import NamedTuple

from polarsdr.link import format1, format2
from polarsdr.link.delivery import Delivery, Failures
from polarsdr.link.envelope import MAX_ENVELOPE_BYTES, may_be_of, parse_envelope
from polarsdr.link.file_order import FileOrder, FileRun
from polarsdr.link.message import Message, Reading, Stored, read_at
from polarsdr.link.shards import Collection, Cut

MOST_UNFINISHED, MOST_LARGE, MOST_UNFINISHED_BYTES = 1024, 128, 1 << 30
LONGEST_SILENCE_S = 3600.0
_LARGE_BYTES = 1 << 16
_REMEMBERED = 16384  # messages that came, and messages that did not
_HEAD_BYTES = 16  # of a message's first shard, which tell a repeat from another with its identity

# A failed frame belongs to a burst if it starts a whole number of frames after a good one.
_JITTER, _CLOCK_ERROR = 0.003, 6e-4  # in frames, and in frames for each frame
_MOST_STEPS = 64  # after which one time in twelve is in step by chance
_MOST_BURSTS = 32

Identity = format1.Identity | format2.Identity


class Shard(NamedTuple):
    identity: Identity
    cut: Cut
    position: int  # its index
    data: bytes
    sending: format2.Sending | None = None


@dataclass
class _Unfinished:
    shards: Collection
    heard_s: float = 0.0
    is_wanted: bool = False  # as far as is known


@dataclass
class _Done:
    heard_s: float
    head: bytes
    is_wanted: bool
    file: tuple[str | None, str] | None = None  # its sender and name


class Assembler:
    """A message that has come is a repeat from then on, until another takes its name."""

    def __init__(self, delivery: Delivery, failures: Failures) -> None:
        self._delivery, self._failures = delivery, failures
        # In each of these, the longest silent comes first.
        self._unfinished: OrderedDict[tuple[Identity, Cut], _Unfinished] = OrderedDict()
        self._done: OrderedDict[Identity, _Done] = OrderedDict()
        self._lacking: OrderedDict[Identity, FileRun | None] = OrderedDict()
        # Each sending's last frame: its start and length, and how many more can follow.
        self._bursts: OrderedDict[Identity | int, tuple[float, float, int]] = OrderedDict()
        self._versions: dict[tuple[str | None, str], Identity] = {}
        self._tags: Counter[int] = Counter()  # of the files that are done or lacking
        self._order, self._serials = FileOrder(self._tags), format1.SerialGaps()
        self._held_bytes = self._lost_for_good = 0

    @property
    def lost(self) -> int:
        """The messages that are known of, and have not come whole."""
        lacking = [key for key, run in self._lacking.items() if not (run and run.is_foreign)]
        packets = sum(isinstance(key, format1.Identity) and key.serial > 0 for key in lacking)
        # A packet of format 1 that came in part has no known sender, and may be in any gap.
        unheard = self._order.missing + max(self._serials.missing - packets, 0)
        return self._lost_for_good + len(lacking) + unheard

    def arriving(self, since_s: float) -> list[tuple[int, int]]:
        """The progress of each unfinished message that was heard since then, the latest first."""
        newest_first = reversed(self._unfinished.values())
        lately = takewhile(lambda held: held.heard_s >= since_s, newest_first)
        return [held.shards.progress for held in lately]

    def enter(self, shard: Shard, seconds: float, frame_s: float, reading: Reading) -> bool:
        """Whether the frame is known to be the wanted sender's."""
        identity = shard.identity
        self._forget_silent(seconds)
        run = self._follow(shard, seconds, frame_s)
        done = self._done.get(identity)
        if done and shard.position == 0 and not _same_start(done.head, shard.data):
            self._forget(identity)
        elif done:
            done.heard_s = seconds
            self._done.move_to_end(identity)
            if run:
                run.is_done, run.is_foreign = True, not done.is_wanted
            return done.is_wanted
        elif run and run.is_done:  # the rest of a sending whose name another has taken meanwhile
            return not run.is_foreign
        return self._collect(shard, run, seconds, reading)

    def expects_frame(self, seconds: float) -> bool:
        """Whether a frame that failed then is of a sending that has been heard."""
        for burst, (heard_s, frame_s, most) in self._bursts.items():
            frames = (seconds - heard_s) / frame_s
            steps = round(frames)
            is_in_step = abs(frames - steps) < _JITTER + _CLOCK_ERROR * steps
            if is_in_step and 0 < steps <= min(most, _MOST_STEPS):
                self._bursts[burst] = seconds, frame_s, most - steps
                return True
        return False

    def _follow(self, shard: Shard, seconds: float, frame_s: float) -> FileRun | None:
        """Note what the frame tells of those around it."""
        identity, cut, run = shard.identity, shard.cut, None
        since_s = seconds - (cut.frames_before(shard.position) + 0.5) * frame_s
        if shard.sending and isinstance(identity, format2.Identity):
            run, has_skipped = self._order.enter(identity, shard.sending)
            since_s = min(since_s, run.heard_s if has_skipped else math.inf)
            run.heard_s = seconds
        self._failures.account_for(since_s)
        burst = shard.sending.run if shard.sending else identity
        most = 0 if shard.sending and shard.sending.ends else cut.indices - 1 - shard.position
        self._bursts[burst] = seconds, frame_s, most
        self._bursts.move_to_end(burst)
        if len(self._bursts) > _MOST_BURSTS:
            self._bursts.popitem(last=False)
        return run

    def _collect(self, shard: Shard, run: FileRun | None, seconds: float, reading: Reading) -> bool:
        identity, cut, index, data, _ = shard
        link_id = self._delivery.link_id
        self._note_lacking(identity, run)
        held = self._drop(key := (identity, cut))
        # Two versions of a file may share the CRC-32 of format 1.
        if not held or held.shards.contradicts(index, data):
            held = _Unfinished(Collection(cut), is_wanted=link_id is None)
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
                    self._delivery.wants(sender)  # which notes its id
                self._close(identity, _Done(seconds, data[:_HEAD_BYTES], False), run)
                return False
        if held.shards.add(index, data):
            return self._finish(identity, held, run, reading)
        self._unfinished[key] = held
        self._held_bytes += held.shards.bytes
        self._make_room(held.shards.bytes - len(data) <= _LARGE_BYTES < held.shards.bytes)
        return held.is_wanted

    def _finish(
        self, identity: Identity, held: _Unfinished, run: FileRun | None, reading: Reading
    ) -> bool:
        """A message that fails its check stays lacking, and its next sending starts afresh."""
        if not (stored := identity.opened(held.shards.rebuilt())) or not stored.size:
            return False
        file, start, size = stored
        link_id, name, length = parse_envelope(read_at(file, start, MAX_ENVELOPE_BYTES))
        if length > size:
            return False
        head = read_at(file, 0, min(_HEAD_BYTES, held.shards.cut.shard_bytes))
        done = _Done(held.heard_s, head, self._delivery.wants(link_id))
        if name is not None:
            done.file = link_id, name
            if earlier := self._versions.get(done.file):
                self._forget(earlier)
            self._versions[done.file] = identity
        elif done.is_wanted and isinstance(identity, format1.Identity):
            self._serials.enter(link_id, identity.serial)
        self._close(identity, done, run)
        if done.is_wanted:
            content = Stored(file, start + length, size - length).compact()
            self._delivery.put(Message(content, link_id, name, *reading))
        return done.is_wanted

    def _close(self, identity: Identity, done: _Done, run: FileRun | None) -> None:
        del self._lacking[identity]
        self._done[identity] = done
        self._delivery.foreign += not done.is_wanted
        if run:
            run.is_done, run.is_foreign = True, not done.is_wanted
        # It may have begun to come in another mode too.
        for key in [key for key in self._unfinished if key[0] == identity]:
            self._drop(key)
        if len(self._done) > _REMEMBERED:
            self._forget(next(iter(self._done)))

    def _note_lacking(self, identity: Identity, run: FileRun | None) -> None:
        is_new = identity not in self._lacking
        self._lacking[identity] = run
        self._lacking.move_to_end(identity)
        if is_new and isinstance(identity, format2.Identity):
            self._tags[identity.tag] += 1
            self._order.close_gaps()
        if len(self._lacking) > _REMEMBERED:
            oldest, run = self._lacking.popitem(last=False)
            self._lost_for_good += not (run and run.is_foreign)
            self._forget_tag(oldest)

    def _forget(self, identity: Identity) -> None:
        if file := self._done.pop(identity).file:
            del self._versions[file]
        self._forget_tag(identity)

    def _forget_tag(self, identity: Identity) -> None:
        if isinstance(identity, format2.Identity):
            self._tags[identity.tag] -= 1
            if not self._tags[identity.tag]:
                del self._tags[identity.tag]

    def _forget_silent(self, seconds: float) -> None:
        oldest_s = seconds - LONGEST_SILENCE_S
        while self._unfinished and next(iter(self._unfinished.values())).heard_s < oldest_s:
            self._drop(next(iter(self._unfinished)))
        while self._done and next(iter(self._done.values())).heard_s < oldest_s:
            self._forget(next(iter(self._done)))

    def _drop(self, key: tuple[Identity, Cut]) -> _Unfinished | None:
        if held := self._unfinished.pop(key, None):
            self._held_bytes -= held.shards.bytes
        return held

    def _make_room(self, has_grown_large: bool) -> None:
        """Small messages must not push out a large file that waits for its repeat."""
        unfinished = self._unfinished
        if has_grown_large or len(unfinished) > MOST_UNFINISHED:
            large = [key for key, held in unfinished.items() if held.shards.bytes > _LARGE_BYTES]
            if len(large) > MOST_LARGE:
                self._drop(large[0])
            if len(unfinished) > MOST_UNFINISHED:
                self._drop(next(key for key in unfinished if key not in large))
        if self._held_bytes > MOST_UNFINISHED_BYTES:
            self._drop(next(iter(unfinished)))


def _same_start(first: bytes, second: bytes) -> bool:
    return first[: len(second)] == second[: len(first)]
