"""The time that long lists may take on a live source: only what the chain has to spare."""

from collections.abc import Callable

from polarsdr.blocks.decoding.costs import MEMORY_S, Costs
from polarsdr.decoders.passes import Passes

# Each second that the chain waited earns this many. So long lists take at most three quarters of
# the spare time, and the rest works off what gathered while they ran.
_CREDIT_PER_IDLE_S = 3.0


class SpareTime:
    """An `Allowance` of seconds. `idle_s()` is how long the chain has waited for its source so far.

    It saves up at most `longest_s`, and less on a busy chain, which takes longer to catch up.
    """

    def __init__(
        self, longest_s: float, idle_s: Callable[[], float], clock: Callable[[], float]
    ) -> None:
        self._longest_s, self._idle_s, self._clock = longest_s, idle_s, clock
        self._saved_s, self._counted_s = longest_s, idle_s()
        self._spent_s = self._stop_at = 0.0
        self._spare_share = 1.0
        self._mark = clock(), self._counted_s  # a time, and the spare seconds until then

    def offer(self, costs: Costs, stop_at: float) -> None:
        """Start on a batch whose passes have these costs, and must end by `stop_at`."""
        self._costs, self._stop_at = costs, stop_at
        now, idle_s = self._clock(), self._idle_s()
        costs.age(now)
        if (span_s := now - self._mark[0]) >= MEMORY_S:
            self._spare_share = min((idle_s + self._spent_s - self._mark[1]) / span_s, 1.0)
            self._mark = now, idle_s + self._spent_s
        earned_s, self._counted_s = _CREDIT_PER_IDLE_S * (idle_s - self._counted_s), idle_s
        self._saved_s = min(self._saved_s + earned_s, self._longest_s * self._spare_share)

    def turns(self, rows: list[int], frames: int, passes: Passes) -> list[list[int]]:
        """All frames get a rung before any gets the next, since short lists rescue most cheaply."""
        return [rows]

    def grants(self, size: int) -> bool:
        """Whether there is time for one pass with this list size."""
        return self._costs.seconds(size, 1) <= min(self._saved_s, self._stop_at - self._clock())

    def charge(self, size: int, seconds: float) -> None:
        """Take a pass's time from the credit."""
        self._costs.observe(size, 1, seconds)
        self._saved_s -= seconds
        self._spent_s += seconds
