"""The latency budget's policy: which frames to shed, and which passes the others get."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from polarsdr.stream.costs import Costs

# Shares of the budget.
_AIM = 0.8  # the rest absorbs jitter
_TURN = 0.3  # for one batch under pressure, since the frames that arrive meanwhile must wait
# Late frames may take this share of the time in which they arrived, so that the backlog shrinks.
_CATCH_UP = 0.25
# Being late for this long, and for this many batches, is an overload and not a hiccup.
_PATIENCE_S, _PATIENCE_BATCHES = 0.03, 3
_PRESSURE_S = 0.1  # how long pressure and overload are remembered


class Policy:
    """Plans one batch at a time, by the time on `clock` and the `costs` that it keeps up to date.

    `schedule` holds the list sizes that the selected decoder tries in turn, and `sizes` all that
    can run, rising from 1. Without a CRC, nothing tells which frames need a second pass.
    """

    def __init__(
        self,
        budget_s: float,
        costs: Costs,
        schedule: Sequence[int],
        sizes: Sequence[int],
        has_crc: bool,
        clock: Callable[[], float],
    ) -> None:
        self._budget_s, self._costs, self._clock = budget_s, costs, clock
        self._schedule, self._sizes, self._has_crc = schedule, sizes, has_crc
        self._publishing_s = 0.0  # for each batch
        self._stop_at = 0.0
        self._late_since, self._late_batches = math.inf, 0
        self._pressed_until = self._overloaded_until = -math.inf

    def admit(self, arrival: NDArray[np.float64], behind: float = 0) -> int:
        """Start on a batch that has `behind` frames waiting after it. Returns how many to shed."""
        now, count = self._clock(), len(arrival)
        self._costs.age(now)
        allowed_s = self._budget_s * _AIM - self._publishing_s
        shed = 0
        if now + self._costs.seconds(1, count) <= arrival[0] + allowed_s:
            self._late_since, self._late_batches = math.inf, 0
        elif self._is_overloaded(now):
            # Keep the frames for which there is time, for them and for all that came after them.
            needed_s = self._costs.per_frame(1) * (behind + np.arange(count, 0, -1))
            shed = int(np.count_nonzero(arrival + allowed_s < now + needed_s))
            shed = min(shed, count if behind >= 1 else count - 1)
            if shed:
                self._overloaded_until = now + _PRESSURE_S
        else:
            self._stop_at = now + _CATCH_UP * max(arrival[-1] - arrival[0], self._budget_s)
            return 0
        if shed < count:
            left_s = arrival[shed] + allowed_s - now
            if now < self._pressed_until:
                left_s = min(left_s, self._budget_s * _TURN)
            self._stop_at = now + left_s * (count - shed) / (count - shed + behind)
        return shed

    def spend(self, pending: int, decode: Callable[[int, int, bool], int]) -> None:
        """Run the admitted batch's passes through `decode(size, count, as_selected)`.

        That decodes the first `count` of the frames still failing, and returns how many now fail.
        """
        size = 0
        for wanted in self._schedule:
            if wanted > 1 and self._costs.seconds(wanted, pending) > self._left_s():
                break
            size, pending = wanted, self._run(decode, wanted, pending, True)
            if not pending or size == self._schedule[-1]:
                return
        self._pressed_until = self._clock() + max(_PRESSURE_S, 2 * self._budget_s)
        if not self._has_crc:
            self._run(decode, self._largest(0, pending, self._left_s()), pending, False)
            return
        if not size:
            size, pending = 1, self._run(decode, 1, pending, False)
        while pending and size < self._sizes[-1]:
            # Each step up rescues about half of the frames, so leave time for the next steps.
            size = self._largest(size, pending, self._left_s() / 3)
            count = min(self._costs.frames_within(size, self._left_s()), pending)
            failing = self._run(decode, size, count, False) if count else 0
            pending = failing if count == pending else 0

    def note_publishing(self, seconds: float) -> None:
        self._publishing_s += 0.1 * (min(seconds, self._budget_s / 2) - self._publishing_s)

    def _is_overloaded(self, now: float) -> bool:
        self._late_since, self._late_batches = min(self._late_since, now), self._late_batches + 1
        return now < self._overloaded_until or (
            now - self._late_since > _PATIENCE_S and self._late_batches > _PATIENCE_BATCHES
        )

    def _left_s(self) -> float:
        return self._stop_at - self._clock()

    def _largest(self, above: int, frames: int, seconds: float) -> int:
        """The longest list that takes the frames in this time; if none does, the next one up."""
        longer = [size for size in self._sizes if size > above]
        fitting = [size for size in longer if self._costs.seconds(size, frames) <= seconds]
        return max(fitting, default=longer[0])

    def _run(
        self, decode: Callable[[int, int, bool], int], size: int, count: int, as_selected: bool
    ) -> int:
        start = self._clock()
        failing = decode(size, count, as_selected)
        self._costs.observe(size, count, self._clock() - start)
        return failing
