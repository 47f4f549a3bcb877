"""Keeps a live chain's budget when the stages around its decoder cannot keep up.

The decoder has a policy of its own, which can do nothing for frames that reach it late. So the
samples go down the chain in pieces that each take a small part of the budget. When the pieces keep
taking longer than they took to arrive, the blocks are hurried. If that is not enough, all that
waits is skipped at once, just before its frames would be late: each gap costs a frame and a new
search, so a few long gaps deliver more than many short ones.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from polarsdr.stream.accounts.ledger import Ledger
from polarsdr.stream.batches import Samples
from polarsdr.stream.context import Context

# A piece takes this share of the budget, but so long at least that its overhead stays small.
_TURN, _LEAST_TURN_S = 1 / 6, 1e-3
_HURRIED_TURNS = 2  # longer pieces would be late whenever their cost rose
_FIRST_LOAD = 4  # assumed until a round has been timed
# A round is about a turn of work. One or two slow ones in a row may be a hiccup.
_SLOW_ROUNDS = 3
# Below this share of the time, the other stages lose little on frames that the decoder then sheds.
_LEAST_SHARE = 0.3
# Shares of the budget: the lag at which blocks are hurried, and the age at which a piece must be
# through. The rest is for the decoder, and for jitter.
_HURRY_AT, _SKIP_AT = 0.25, 0.75
_LAST_TURN = 0.75  # of a turn: with less room than this before that age, the skip comes
_HURRY_S = 1.0  # after the last slow round; the extras are then tried again
_PACE_MEMORY_S = 0.05  # over which the pace of samples without a clock is averaged
# Without a budget, it is an overload if the lag grows by so much so often, and never shrinks.
_GROWTH_S, _GROWTHS, _LOSS_SPACING_S = 0.04, 3, 0.1

_REMEDY = "Lower the sample rate, or give the receiver a core of its own"
_SKIPPING = f"the receiver cannot keep up, so it skips samples to meet its budget. {_REMEDY}"
_BEHIND = f"the receiver cannot keep up. {_REMEDY}. With --budget, it drops what would be late"


class _Lag(NamedTuple):
    seconds: float
    at: float
    growths: int


class Governor:
    """`context` is the source's. The chain adds the decoder's own time to `decoding_s`.

    `push` takes a piece through the chain, and returns whether the run wants more.
    """

    def __init__(
        self,
        context: Context,
        ledger: Ledger,
        clock: Callable[[], float],
        push: Callable[[Samples], bool],
        before_skip: Callable[[], None],
    ) -> None:
        self._push, self._before_skip = push, before_skip
        self.decoding_s = 0.0  # in this round
        self._context, self._load, self._ledger, self._clock = context, context.load, ledger, clock
        self._work_s, self._samples, self._slow_rounds = 0.0, 0, 0
        self._ending_s = 0.0  # of this round, in which the blocks made ready for a skip
        self._cost_s = 0.0  # of a sample, without that and the decoder
        self._own_share = 1.0  # of the last round's work, likewise
        self._busy_since = self._hurried_until = 0.0  # the first is 0 while nothing waits
        self._arrival = self._paced_s = self._paced_samples = 0.0
        self._period_s = math.inf  # from one sample's arrival to the next
        self._unbroken = self._skipped = 0  # samples since the last skip, and in the current one
        self._lag: _Lag | None = None

    def feed(self, batch: Samples, backlog: float) -> None:
        """Push a batch whole, or as much of it as is in time. `backlog` is the source's."""
        budget_s, load, push = self._context.budget_s, self._load, self._push
        if batch.lost and load.stale_before > -math.inf:
            self._ledger.samples_skipped += batch.lost  # the source dropped them for us
        if not budget_s:
            load.hurried, self._busy_since, self.decoding_s = False, 0.0, 0.0
            if backlog or self._lag or batch.clock_hz:
                self._watch_lag(batch, backlog)
            if load.stale_before > -math.inf:
                batch = self._after_skip(batch)
            else:
                self._ledger.note_samples(batch)
            push(batch)
            return
        turn_s = max(_TURN * budget_s, _LEAST_TURN_S)
        since = self._busy_since or self._clock()
        count = len(batch.data)
        if not self._cost_s and batch.clock_hz:
            self._cost_s = _FIRST_LOAD / batch.clock_hz
        if count and (load.hurried or count * self._cost_s > turn_s):
            self._note_pace(batch)
            for piece in self._pieces(batch, backlog, budget_s, turn_s):
                goes_on = push(piece)
                since = self._note_work(piece, since, budget_s, turn_s)
                if not goes_on:
                    break
        else:
            self._ledger.note_samples(batch)
            push(batch)
            self._note_pace(batch)
            since = self._note_work(batch, since, budget_s, turn_s)
        self._busy_since = since if backlog or load.stale_before > -math.inf else 0.0

    def _pieces(
        self, batch: Samples, backlog: float, budget_s: float, turn_s: float
    ) -> Iterator[Samples]:
        load, first = self._load, batch.index
        if load.stale_before > -math.inf:
            # If nothing newer has come, the batch's end is the freshest that there is.
            kept = 0 if backlog else self._size(_SKIP_AT * budget_s, turn_s)
            first = self._skip(batch, first, batch.end - kept)
        while first < batch.end:
            room_s = _SKIP_AT * budget_s - (self._clock() - float(batch.arrival_of(first)))
            if load.stale_before == -math.inf and self._must_skip(room_s, turn_s):
                self._start_skip(budget_s, turn_s)
                first = self._skip(batch, first, batch.end)
                continue
            size = self._size(room_s, turn_s)
            # The last piece of a batch must not be a crumb.
            end = batch.end if batch.end - first < 1.25 * size else first + size
            piece = _cut(batch, first, end)
            if load.stale_before > -math.inf:
                piece, self._unbroken = self._after_skip(piece), 0
            else:
                self._ledger.note_samples(piece)
            load.backlog = (batch.end - end + backlog * len(batch)) / (end - first)
            yield piece
            first = end

    def _size(self, room_s: float, turn_s: float) -> int:
        """Of a piece. Under overload each one's overhead counts, so it takes what room there is."""
        if self._load.hurried:
            turn_s = max(turn_s, min(room_s, _HURRIED_TURNS * turn_s) * self._own_share)
        return max(int(turn_s / max(self._cost_s, 1e-12)), 1)

    def _must_skip(self, room_s: float, turn_s: float) -> bool:
        if room_s > _LAST_TURN * turn_s or not (self._load.hurried and self._slow_rounds):
            return False
        rate = self._context.sample_rate
        unbroken_s = self._unbroken * (1 / rate if rate else self._period_s)
        return unbroken_s >= self._load.stretch_s  # late frames are better than none

    def _start_skip(self, budget_s: float, turn_s: float) -> None:
        self._context.warn(_SKIPPING)
        started, decoding_s = self._clock(), self.decoding_s
        self._before_skip()
        now = self._clock()
        self._ending_s += now - started - (self.decoding_s - decoding_s)
        fresh_s = self._size(_SKIP_AT * budget_s, turn_s) * self._period_s
        self._load.stale_before = now - min(fresh_s, _HURRY_AT * budget_s)

    def _skip(self, batch: Samples, first: int, latest: int) -> int:
        """Skip the stale samples from index `first`, up to `latest` at most. Returns the next."""
        stale_before, indices = self._load.stale_before, range(first, max(latest, first))
        if batch.arrival < stale_before:
            count = len(indices)
        elif batch.clock_hz:
            fresh = int((batch.arrival - stale_before) * batch.clock_hz)
            count = min(max(batch.end - fresh - first, 0), len(indices))
        else:
            count = bisect_left(indices, stale_before, key=lambda i: float(batch.arrival_of(i)))
        if count:
            lost = count + (batch.lost if first == batch.index else 0)
            arrival = float(batch.arrival_of(first + count - 1))
            self._ledger.note_samples(Samples(batch.data[:0], first + count, arrival, True, lost))
            self._ledger.samples_skipped += count
            self._skipped += lost
        return first + count

    def _after_skip(self, piece: Samples) -> Samples:
        self._ledger.note_samples(piece)
        skipped, self._skipped, self._load.stale_before = self._skipped, 0, -math.inf
        return replace(piece, gap=True, lost=piece.lost + skipped)

    def _note_pace(self, batch: Samples) -> None:
        if batch.clock_hz:
            self._period_s = 1 / batch.clock_hz
            return
        passed_s, self._arrival = batch.arrival - self._arrival, batch.arrival
        passed_s = min(max(passed_s, 0.0), _PACE_MEMORY_S)
        kept = 1 - passed_s / _PACE_MEMORY_S
        self._paced_s = self._paced_s * kept + passed_s
        self._paced_samples = self._paced_samples * kept + len(batch.data) + batch.lost
        self._period_s = self._paced_s / max(self._paced_samples, 1)

    def _note_work(self, piece: Samples, since: float, budget_s: float, turn_s: float) -> float:
        """Returns the time, from which the next piece's work counts."""
        now, count = self._clock(), len(piece.data)
        self._work_s += now - since
        self._samples += count
        self._unbroken += count
        if self._work_s > turn_s / 2 and self._samples:
            self._end_round(now, now - piece.arrival > _HURRY_AT * budget_s)
        elif self._load.hurried and now > self._hurried_until:
            self._load.hurried = False
        return now

    def _end_round(self, now: float, is_lagging: bool) -> None:
        load, signal_s = self._load, self._samples * self._period_s
        own_s = max(self._work_s - self.decoding_s, 0.0)  # its workers may finish between batches
        is_slow = self._work_s > signal_s and own_s > _LEAST_SHARE * signal_s
        self._slow_rounds = self._slow_rounds + 1 if is_slow else 0
        if self._slow_rounds >= _SLOW_ROUNDS and (is_lagging or load.hurried):
            self._hurried_until = now + _HURRY_S
        load.hurried = now < self._hurried_until
        cost_s = max(own_s - self._ending_s, 0.0) / self._samples
        self._own_share = own_s / self._work_s
        known_s = self._cost_s or cost_s
        self._cost_s = (known_s + min(cost_s, 3 * known_s)) / 2  # a hiccup at most doubles it
        self._work_s, self.decoding_s, self._ending_s, self._samples = 0.0, 0.0, 0.0, 0

    def _watch_lag(self, batch: Samples, backlog: float) -> None:
        """Where a queue is full, its losses show what its lag no longer can."""
        if not (backlog or batch.clock_hz) or self._context.edge.can_wait:
            self._lag = None
            return
        now = self._clock()
        lag_s, last = now - float(batch.arrival_of(batch.index)), self._lag
        if last is None or lag_s < last.seconds - _GROWTH_S / 2:
            self._lag = _Lag(lag_s, now, 0)
        elif lag_s > last.seconds + _GROWTH_S or (
            backlog and batch.lost and now > last.at + _LOSS_SPACING_S
        ):
            self._lag = _Lag(lag_s, now, last.growths + 1)
            if self._lag.growths == _GROWTHS:
                self._context.warn(_BEHIND)


def _cut(batch: Samples, first: int, end: int) -> Samples:
    """The samples between two stream indices."""
    is_head = first == batch.index
    if is_head and end == batch.end:
        return batch
    return replace(
        batch,
        data=batch.data[first - batch.index : end - batch.index],
        index=first,
        arrival=float(batch.arrival_of(end - 1)),
        gap=batch.gap and is_head,
        lost=batch.lost if is_head else 0,
        tags=tuple(tag for tag in batch.tags if first <= tag[0] < end),
    )
