"""The latency budget's policy: which frames to shed, and which passes the others get.

If the selected decoder fits in the time left, it runs as it would without a budget. Otherwise all
frames get a list of one, and those that fail go on to the longest lists that fit. If even a list of
one cannot keep up, the oldest frames are shed. After a stall, frames are late but not shed, as long
as the backlog shrinks.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from polarsdr.blocks.decoding.costs import MEMORY_S, Costs

# Decoding aims to end at this share of the budget. The rest absorbs jitter, and most of it may go
# to one more pass on failed frames.
TARGET_SHARE = 0.8
# Under pressure, a batch takes this share of the budget, or twice this share of the time since the
# batch before: the frames that arrive meanwhile must wait. A late batch takes this share of the
# time in which it arrived, so that the backlog shrinks.
_BATCH_SHARE = 0.3
# Work that takes less than this share of all time is not why frames are late, so it is not cut.
_NEGLIGIBLE_SHARE = 0.03
# It is an overload, not a stall, if the lag has not shrunk by the margin in this time and batches.
_CATCH_UP_S, _CATCH_UP_BATCHES = 0.03, 6
# Shedding saves only the cheap pass. So frames must be this late, unless that pass alone would
# take a whole turn.
_FAR_BEHIND_S = 2e-3
# Planning takes about this long, so a lone frame whose passes take less gets them all.
_PLANNING_S = 2e-4
_RESCUE_STEPS = 3  # a step to a longer list takes one part in so many of the time left
_PUBLISHING_WEIGHT = 0.1  # of the newest batch in the estimate of the time to publish

# Tries these list sizes on the first so many of the frames that still fail, and returns how many
# of those fail again. The flag tells whether a run without a budget would have done the same.
Decode = Callable[[Sequence[int], int, bool], int]


@dataclass
class _Backlog:
    """When frames began to be late, or last caught up by the margin, and the batches since."""

    since: float
    age_s: float  # of the oldest frame then
    batches: int = 0


@dataclass(frozen=True)
class Choices:
    """The passes that one code's frames can get.

    `schedule` holds the list sizes that the selected decoder tries in turn, and `sizes` all that
    can run, rising from 1. Without a CRC, nothing tells which frames need a second pass.
    """

    costs: Costs
    schedule: Sequence[int]
    sizes: Sequence[int]
    has_crc: bool


class BudgetPolicy:
    """Plans one batch at a time, by the time on `clock` and the costs that it keeps up to date."""

    def __init__(self, budget_s: float, clock: Callable[[], float]) -> None:
        self._budget_s, self._clock = budget_s, clock
        self._choices = Choices(Costs({}), (), (), False)  # of the batch last admitted
        self._publishing_s = 0.0  # for each batch
        self._stop_at = self._rescue_s = 0.0
        self._slack_s = -math.inf  # how long a lone frame may have waited, and still get all
        self._backlog: _Backlog | None = None
        self._admitted_at = self._pressure_until = self._overloaded_until = -math.inf

    def all_fits(self, choices: Choices, arrival: NDArray[np.float64], behind: float) -> bool:
        """Whether a lone frame has time for its whole schedule, and so needs no plan."""
        now = self._clock()
        is_under_pressure = now < self._pressure_until and self._slack_s < math.inf
        is_late = now - arrival.item() > self._slack_s
        if behind or is_under_pressure or is_late or choices is not self._choices:
            return False
        self._backlog, self._admitted_at = None, now
        return True

    def admit(self, choices: Choices, arrival: NDArray[np.float64], behind: float = 0) -> int:
        """Start on a batch that has `behind` frames waiting after it. Returns how many to shed."""
        now, count, oldest = self._clock(), len(arrival), float(arrival[0])
        self._choices, self._costs = choices, choices.costs
        self._costs.age(now)
        allowed_s = self._budget_s * TARGET_SHARE - self._publishing_s
        whole_s = sum(self._costs.seconds(size, 1) for size in choices.schedule)
        self._slack_s = math.inf if whole_s < _PLANNING_S else allowed_s - whole_s
        cycle_s, self._admitted_at = now - self._admitted_at, now
        self._rescue_s = 0 if behind >= 1 else self._budget_s * (1 - TARGET_SHARE) * TARGET_SHARE
        far_behind, shed = now - oldest > self._budget_s + _FAR_BEHIND_S, 0
        cheap_s, negligible_s = (
            self._costs.per_frame(1) * count,
            _NEGLIGIBLE_SHARE * min(cycle_s, MEMORY_S),
        )
        if now + self._costs.seconds(1, count) <= oldest + allowed_s:
            self._backlog = None
        elif (grace := self._grace_left(now, now - oldest)) <= 0 and (
            (far_behind and cheap_s > negligible_s) or now < self._overloaded_until
        ):
            # Keep the frames for which there is time, for them and for all that came after them.
            needed_s = self._costs.per_frame(1) * (behind + np.arange(count, 0, -1))
            shed = int(np.count_nonzero(arrival + allowed_s < now + needed_s))
            shed, self._rescue_s = min(shed, count if behind >= 1 else count - 1), 0
            if shed and cheap_s > _BATCH_SHARE * cycle_s:
                self._overloaded_until = now + MEMORY_S
        else:
            share = _BATCH_SHARE * max(2 * grace - 1, 0)
            span_s = max(float(arrival[-1]) - oldest, self._budget_s)
            self._stop_at = now + max(share * span_s, negligible_s)
            return 0
        if shed < count:
            left_s = float(arrival[shed]) + allowed_s - now
            if now < self._pressure_until:
                left_s = min(left_s, _BATCH_SHARE * max(self._budget_s, 2 * cycle_s))
            self._stop_at = now + left_s * (count - shed) / (count - shed + behind)
        return shed

    def spend(self, pending: int, decode: Decode) -> None:
        """Run the admitted batch's passes on its `pending` frames."""
        size, schedule = 0, self._choices.schedule
        for step, wanted in enumerate(schedule):
            rest = schedule[step:]
            if sum(self._costs.seconds(later, pending) for later in rest) <= self._left_s():
                self._run(decode, rest, pending, True)
                return
            if wanted > 1 and self._costs.seconds(wanted, pending) > self._left_s():
                break
            size, pending = wanted, self._run(decode, (wanted,), pending, True)
            if not pending or len(rest) == 1:
                return
        self._pressure_until = self._clock() + max(MEMORY_S, 2 * self._budget_s)
        if not self._choices.has_crc:
            self._run(decode, (self._largest(0, pending, self._left_s()),), pending, False)
            return
        if not size:
            size, pending = 1, self._run(decode, (1,), pending, False)
        self._rescue(size, pending, decode)

    def _rescue(self, size: int, pending: int, decode: Decode) -> None:
        """Try longer lists on the failed frames.

        Each step up saves about half of them, so it leaves time for the next steps.
        """
        left_s = max(self._left_s(), self._rescue_s)
        while pending and size < self._choices.sizes[-1]:
            # For a few frames, a long list costs little more than the call itself.
            least_s = self._costs.seconds(self._largest(size, pending, 0), pending)
            size = self._largest(
                size, pending, max(left_s / _RESCUE_STEPS, min(left_s, 2 * least_s))
            )
            count = min(self._costs.frames_within(size, left_s), pending)
            failing = self._run(decode, (size,), count, False) if count else 0
            pending, left_s = failing if count == pending else 0, self._left_s()

    def spare_until(self, arrival: NDArray[np.float64], behind: float) -> float:
        """When a batch's long lists must end. They get no time while the selected lists are cut."""
        now = self._clock()
        if now < self._pressure_until:
            return now
        left_s = float(arrival[0]) + self._budget_s * TARGET_SHARE - self._publishing_s - now
        return now + left_s * len(arrival) / (len(arrival) + behind)

    def note_publishing(self, seconds: float) -> None:
        """Update the estimate of how long the later stages take for a batch."""
        seconds = min(seconds, self._budget_s / 2)
        self._publishing_s += _PUBLISHING_WEIGHT * (seconds - self._publishing_s)

    def _grace_left(self, now: float, age_s: float) -> float:
        """For a late batch: 1 while the backlog shrinks, and down to 0 as that fails to happen."""
        if now < self._overloaded_until:
            return 0
        if self._backlog is None or age_s < TARGET_SHARE * self._backlog.age_s:
            self._backlog = _Backlog(now, age_s)
        self._backlog.batches += 1
        return 1 - min(
            (now - self._backlog.since) / _CATCH_UP_S, self._backlog.batches / _CATCH_UP_BATCHES
        )

    def _left_s(self) -> float:
        return self._stop_at - self._clock()

    def _largest(self, above: int, frames: int, seconds: float) -> int:
        """The longest list that takes the frames in this time; if none does, the next one up."""
        longer = [size for size in self._choices.sizes if size > above]
        fitting = [size for size in longer if self._costs.seconds(size, frames) <= seconds]
        return max(fitting, default=longer[0])

    def _run(self, decode: Decode, sizes: Sequence[int], count: int, as_selected: bool) -> int:
        start = self._clock()
        failing = decode(sizes, count, as_selected)
        if len(sizes) == 1:
            self._costs.observe(sizes[0], count, self._clock() - start)
        return failing
