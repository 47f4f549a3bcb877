"""Takes packets and pipes out of data frames: each once, in order, and as early as possible."""

import heapq
import math

import numpy as np

from polarsdr.link import format2, reed_solomon
from polarsdr.link.delivery import Delivery, MessageBuffer, UnexplainedFailures
from polarsdr.link.format2 import (
    CONTINUES,
    FLOWS,
    MAX_LEFT,
    MESSAGE_NUMBERS,
    ParsedData,
    ParsedRepair,
)
from polarsdr.link.message import Message, Reading
from polarsdr.link.shards import as_rows

# The longest gap within a run, in frames. A sender that restarts at a random number lands this near
# a given run once in 2²⁵ times.
LONGEST_GAP = 1 << 16
MAX_RUNS = 1024  # whose numbers are followed
MAX_ACTIVE_RUNS = 32  # the others lose what they hold, which bounds memory and open files
_MAX_HELD = 2 * format2.MAX_GROUPED  # frames of one run that wait behind a gap
_LATE_S = 0.1  # by which a sender's radio may delay a frame


class SenderRun:
    """Reassembles the messages of one sender's run from its data and repair frames.

    Frames after a gap are held until repair fills it, or can no longer come. Even then the
    unfinished message before the gap is given up only for a later one, so that a repeat can mend
    it. Times are in seconds of the stream of samples.
    """

    def __init__(self, number: int, delivery: Delivery) -> None:
        self.first, self.last = number, number - 1  # of the frames that are known to be sent
        self.heard_s = math.inf
        self.deadline_s = math.inf  # for the repair that held frames wait for
        self.frames_due = 0  # that may follow without being missed
        self.due_until_s = -math.inf
        self.is_wanted = delivery.link_id is None
        self.is_foreign = self.flows = False
        self._delivery, self._wait_s = delivery, 0.0

        self._next = -1  # the number of the next frame to unpack
        self._held: dict[int, tuple[ParsedData, Reading]] = {}
        self._starts: list[int] = []  # a heap of the held frames at which unpacking can resume
        self._repairable_from = 0
        self._message: MessageBuffer | None = None
        self._link_id: str | None = None

        self._group = -1
        self._group_frames: dict[int, bytes] = {}
        self._repairs: dict[int, ParsedRepair] = {}

        # The earliest and the latest frame that were read, and their first and last message.
        self._read_from, self._read_to = math.inf, -math.inf
        self._oldest, self._newest, self._whole = 0, -1, 0
        self._begins_message = self._ends_message = True

    @property
    def lost(self) -> int:
        """The number of messages that the run's numbers show, and that have not come whole."""
        if self.is_foreign:
            return 0
        if self._read_to < self._read_from:
            return 1
        # A faulty sender that reuses numbers must not offset another's losses.
        lost = max(self._newest - self._oldest + 1 - self._whole, 0)
        # Frames that are known to lie outside those that were read hold at least one more message.
        if self.first < self._read_from and self._begins_message:
            lost += 1
        if self.last > self._read_to and self._ends_message:
            lost += 1
        return lost

    def is_arriving(self, since_s: float) -> bool:
        """Whether its newest message is unfinished, and is a pipe or was heard since `since_s`."""
        is_open = not (self.is_foreign or self._ends_message)
        return is_open and (self.flows or self.heard_s >= since_s)

    def is_near(self, number: int) -> bool:
        """Whether a frame of this number belongs to the run."""
        return self.first - LONGEST_GAP <= number <= self.last + LONGEST_GAP

    def enter_data(
        self, data: ParsedData, payload: bytes, seconds: float, reading: Reading
    ) -> None:
        """Take a data frame, and deliver what it completes."""
        group = data.number - data.place
        self.frames_due = max(data.owed, self.last - data.number)
        self._wait_s = data.wait_s
        self._note_time(seconds)
        self.first, self.last = min(self.first, group), max(self.last, data.number)
        self._repairable_from = group
        if data.owed:
            self._join_group(group)
            self._group_frames[data.place] = payload
        if data.number == self._next and not self._held and not self._repairs:
            self._read(data)
            self._deliver(data, reading)
            self._next += 1
            return
        self._hold(data, reading)
        if self._repairs:
            self._recover(reading)
        self._unpack()

    def enter_repair(self, repair: ParsedRepair, seconds: float, reading: Reading) -> None:
        """Take a repair frame, and deliver what it recovers."""
        end = repair.first + repair.frames
        self.frames_due = repair.left if repair.left < MAX_LEFT else _MAX_HELD
        self._note_time(seconds)
        self.first, self.last = min(self.first, repair.first), max(self.last, end - 1)
        self._repairable_from = repair.first if repair.left else end
        self._join_group(repair.first)
        if end > self._next:
            self._repairs[repair.row] = repair
            self._recover(reading)
        self._unpack()

    def stop_waiting(self) -> None:
        """Give up on the frames that are missing now, and deliver what waits behind them."""
        self._repairable_from = self.last + 1
        self._unpack()

    def release(self) -> None:
        """Deliver what can be delivered, and free the rest."""
        self.stop_waiting()
        self._held.clear()
        self._join_group(-1)
        self._message = None

    def _note_time(self, seconds: float) -> None:
        self.heard_s = seconds
        self.due_until_s = seconds + self._wait_s + _LATE_S

    def _join_group(self, group: int) -> None:
        if group != self._group:
            self._group, self._group_frames, self._repairs = group, {}, {}

    def _recover(self, reading: Reading) -> None:
        """Decode the group's missing data frames, if enough repair frames have come."""
        latest = next(reversed(self._repairs.values()))
        count, size = latest.frames, len(latest.shard)
        if not len(self._group_frames) < count <= len(self._group_frames) + len(self._repairs):
            return
        shards = {
            place: format2.shard_of(payload).ljust(size, b"\0")
            for place, payload in self._group_frames.items()
            if place < count
        }
        shards |= {count + row: repair.shard for row, repair in self._repairs.items()}
        self._repairs = {}
        if len(shards) < count or any(len(shard) != size for shard in shards.values()):
            return
        held = as_rows(b"".join(shards.values()), size)
        for place, shard in enumerate(reed_solomon.decode(count, np.array([*shards]), held)):
            if place not in shards and (
                data := format2.parse_shard(self._group + place, shard.tobytes())
            ):
                self._hold(data, reading)

    def _read(self, data: ParsedData) -> bool:
        """Record a frame's messages and sender. Returns whether unpacking can resume at it."""
        number, flags = data.number, data.flags
        if number > self._read_to or number < self._read_from:
            self._count_messages(data)
        self.flows = bool(flags & FLOWS)
        can_resume = self.flows or not flags & CONTINUES or len(data.pieces) > 1
        if can_resume:  # such a frame names its sender, if that has an id
            self._link_id = data.link_id
            self.is_wanted = self._delivery.wants(data.link_id)
            self.is_foreign = not self.is_wanted
        return can_resume

    def _hold(self, data: ParsedData, reading: Reading) -> None:
        number, can_resume = data.number, self._read(data)
        if number < self._next or number in self._held:
            return
        self._held[number] = data, reading
        if can_resume and number > self._next:
            heapq.heappush(self._starts, number)

    def _count_messages(self, data: ParsedData) -> None:
        """Widen the range of message numbers that the run is known to have sent."""
        if self._read_to < self._read_from:
            self._oldest = self._newest = data.message
        if data.number > self._read_to:
            self._newest += (data.message - self._newest) % MESSAGE_NUMBERS + len(data.pieces) - 1
            self._read_to, self._ends_message = data.number, data.pieces[-1][1]
        if data.number < self._read_from:
            self._oldest -= (self._oldest - data.message) % MESSAGE_NUMBERS
            self._read_from, self._begins_message = data.number, not data.flags & CONTINUES

    def _unpack(self) -> None:
        """Deliver the held frames in order, up to a gap that repair may still fill."""
        held = self._held
        while held and self._delivery.endings_left:
            if self._next in held:
                self._deliver(*held.pop(self._next))
                self._next += 1
            elif not self._skip_gap():
                break
        while self._starts and self._starts[0] < self._next:
            heapq.heappop(self._starts)
        self.deadline_s = self.due_until_s if self._starts else math.inf

    def _skip_gap(self) -> bool:
        """Resume at the next message, unless a frame before it can be repaired. True if it did."""
        held, starts = self._held, self._starts
        while starts and starts[0] < self._next:
            heapq.heappop(starts)
        is_full = len(held) > _MAX_HELD
        if not starts:
            if is_full:
                held.clear()
            return False
        missing = starts[0] - 1
        while missing in held:
            missing -= 1
        if missing >= self._repairable_from and not is_full:
            return False
        self._next, self._message = starts[0], None
        for number in [number for number in held if number < self._next]:
            del held[number]
        return True

    def _deliver(self, data: ParsedData, reading: Reading) -> None:
        delivery, link_id, flows = self._delivery, self._link_id, data.flags & FLOWS
        begins = not data.flags & CONTINUES
        for offset, (piece, ends) in enumerate(data.pieces):
            if self.is_foreign:
                if ends:
                    delivery.foreign += 1
            elif begins and ends and not flows:
                self._message = None
                self._whole += 1
                delivery.put(Message(piece, link_id, None, *reading))
            else:
                self._gather(piece, begins, ends, bool(flows), reading)
            begins = True
            if not delivery.endings_left:  # what follows is not missed
                self._newest -= (self._newest - data.message - offset) % MESSAGE_NUMBERS
                self._read_to = self.last
                return

    def _gather(self, piece: bytes, begins: bool, ends: bool, flows: bool, at: Reading) -> None:
        if begins:
            self._message = MessageBuffer()
        if message := self._message:
            message.add(piece)
        if flows:
            self._delivery.put_part(piece, self._link_id, at)
        if not ends:
            return
        self._message = None
        if flows:
            if message:
                self._whole += 1
            self._delivery.end_flow(message, self._link_id, at)
        elif message and (content := message.content()) is not None:
            self._whole += 1
            self._delivery.put(Message(content, self._link_id, None, *at))


class Unpacker:
    """Sorts data and repair frames into their senders' runs."""

    def __init__(self, delivery: Delivery, failures: UnexplainedFailures) -> None:
        self._delivery, self._failures = delivery, failures
        self._runs: list[SenderRun] = []  # the one heard last comes first
        self._lost_in_forgotten = 0
        self.deadline_s = math.inf  # no held frame waits for less

    @property
    def lost(self) -> int:
        """The number of messages of all runs that have not come whole."""
        return self._lost_in_forgotten + sum(run.lost for run in self._runs)

    def arriving(self, since_s: float) -> int:
        """How many of the lost messages were still coming at `since_s`."""
        return sum(run.is_arriving(since_s) for run in self._runs)

    def enter_data(
        self, data: ParsedData, payload: bytes, seconds: float, frame_s: float, reading: Reading
    ) -> SenderRun:
        """Take a data frame that began at `seconds` and lasted `frame_s`, and return its run."""
        run = self._run_at(data.number)
        if data.number != run.last + 1 or run.heard_s == math.inf:
            self._account_for_failures(run, seconds, data.place, frame_s)
        run.enter_data(data, payload, seconds, reading)
        if run.deadline_s < self.deadline_s:
            self.deadline_s = run.deadline_s
        return run

    def enter_repair(
        self, repair: ParsedRepair, seconds: float, frame_s: float, reading: Reading
    ) -> SenderRun:
        """Take a repair frame that began at `seconds` and lasted `frame_s`, and return its run."""
        run = self._run_at(repair.first)
        if repair.row or repair.first + repair.frames != run.last + 1:
            self._account_for_failures(run, seconds, repair.frames + repair.row, frame_s)
        run.enter_repair(repair, seconds, reading)
        self.deadline_s = min(self.deadline_s, run.deadline_s)
        return run

    def expects_frame(self, seconds: float) -> bool:
        """Whether a failed frame at this time can be one that a run announced, which it uses up."""
        for run in self._runs[:MAX_ACTIVE_RUNS]:
            if run.frames_due and seconds <= run.due_until_s:
                run.frames_due -= 1
                return True
        return False

    def advance(self, seconds: float) -> None:
        """Give up on overdue repair. Every frame that began before `seconds` has been entered."""
        active = self._runs[:MAX_ACTIVE_RUNS]
        for run in sorted(active, key=lambda run: run.deadline_s):
            if run.deadline_s < seconds:
                run.stop_waiting()
        self.deadline_s = min((run.deadline_s for run in active), default=math.inf)

    def stop_waiting(self, run_of_file: int) -> None:
        """Give up on the repair of a run that has begun a file, since it ends its group first."""
        for run in self._runs[:MAX_ACTIVE_RUNS]:
            if format2.run_of(run.first) == run_of_file:
                run.stop_waiting()

    def _account_for_failures(
        self, run: SenderRun, seconds: float, before: int, frame_s: float
    ) -> None:
        """Explain the failures since the run's last frame, or in the `before` frames before."""
        self._failures.account_for(min(run.heard_s, seconds - (before + 0.5) * frame_s))

    def _run_at(self, number: int) -> SenderRun:
        runs = self._runs
        if runs and runs[0].is_near(number):
            return runs[0]
        run = next((run for run in runs if run.is_near(number)), None)
        if run:
            runs.remove(run)
        runs.insert(0, run or SenderRun(number, self._delivery))
        if len(runs) > MAX_ACTIVE_RUNS:
            runs[MAX_ACTIVE_RUNS].release()
        if len(runs) > MAX_RUNS:
            self._lost_in_forgotten += runs.pop().lost
        return runs[0]
