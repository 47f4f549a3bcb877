"""Keeps a live chain's budget when the stages around its decoder cannot keep up.

The decoder has a policy of its own, which can do nothing for frames that reach it late. So the
samples go down the chain in pieces that each take one time slice, a small part of the budget. When
the pieces keep taking longer than they took to arrive, `Load.hurried` asks the blocks to leave out
their optional work. If that is not enough, all that waits is skipped at once, just before its
frames would be late: each gap costs a frame and a new search, so a few long gaps deliver more than
many short ones.

Load is judged in rounds, each of at least half a slice of work. Without a budget, nothing is
skipped, and the governor only warns of a lag that keeps growing.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from polarsdr.stream.accounts.run_accounts import RunAccounts
from polarsdr.stream.batches import Samples, cut_samples
from polarsdr.stream.context import Context

_SLICE_SHARE = 1 / 6  # of the budget, for one piece
_MIN_SLICE_S = 1e-3  # so that a piece's overhead stays small
_MAX_HURRIED_SLICES = 2  # in one piece: longer ones would be late whenever their cost rose
_MAX_LAST_PIECE = 1.25  # times the usual size, so that no tiny remainder needs a piece of its own
_INITIAL_LOAD = 4  # seconds of work for a second of signal, assumed until a round has been timed
_MAX_COST_STEP = 3  # times the estimate, so that one stall at most doubles it
_SLOW_ROUNDS = 3  # in a row that show an overload: one or two may be a stall
# Below this share of the time, the other stages lose little on frames that the decoder then sheds.
_MIN_FRONT_END_LOAD = 0.3
# Shares of the budget: the lag at which blocks are hurried, and the age at which a piece must be
# through. The rest is for the decoder, and for jitter.
_HURRY_AT, _SKIP_AT = 0.25, 0.75
_MIN_SLICES_LEFT = 0.75  # with less time than this before that age, samples are skipped
_HURRY_S = 1.0  # after the last slow round, for which the blocks stay hurried
_RATE_WINDOW_S = 0.05  # over which the rate of samples without a clock is averaged
# Without a budget, it is an overload if the lag grows by so much so often, and never shrinks.
_GROWTH_S, _GROWTHS = 0.04, 3
_LOSS_SPACING_S = 0.1  # a full queue's losses count as one such growth in this time

_REMEDY = "Lower the sample rate, or give the receiver a core of its own"
_SKIPPING = f"the receiver cannot keep up, so it skips samples to meet its budget. {_REMEDY}"
_BEHIND = f"the receiver cannot keep up. {_REMEDY}. With --budget, it drops what would be late"


class _LagMark(NamedTuple):
    """The lag when it last grew or shrank, the time of that, and its growths in a row."""

    seconds: float
    at: float
    growths: int


class Governor:
    """Feeds a live source's batches to its chain. `context` is the source's.

    `push` takes a piece through the chain, and returns whether the run wants more. `before_skip`
    drains the blocks. The chain adds the decoder's own time to `decoding_s`.
    """

    def __init__(
        self,
        context: Context,
        accounts: RunAccounts,
        clock: Callable[[], float],
        push: Callable[[Samples], bool],
        before_skip: Callable[[], None],
    ) -> None:
        self._push, self._before_skip = push, before_skip
        self.decoding_s = 0.0  # in this round
        self._context, self._load, self._accounts, self._clock = (
            context,
            context.load,
            accounts,
            clock,
        )
        self._work_s, self._samples, self._slow_rounds = 0.0, 0, 0
        self._flushing_s = 0.0  # in this round, which the blocks spent in `before_skip`
        self._cost_s = 0.0  # work for one sample, without that and without the decoder
        self._front_end_share = 1.0  # of the last round's work, which lay outside the decoder
        self._busy_since = self._hurried_until = 0.0  # the first is 0 while nothing waits
        self._arrival = self._window_s = self._window_samples = 0.0
        self._period_s = math.inf  # from one sample's arrival to the next
        self._unbroken = self._skipped = 0  # samples since the last skip, and in the current one
        self._lag: _LagMark | None = None

    def feed(self, batch: Samples, backlog: float) -> None:
        """Push a batch whole, or as much of it as is in time. `backlog` is the source's."""
        budget_s, load, push = self._context.budget_s, self._load, self._push
        if batch.lost and load.stale_before > -math.inf:
            self._accounts.samples_skipped += batch.lost  # the source dropped them for us
        if not budget_s:
            load.hurried, self._busy_since, self.decoding_s = False, 0.0, 0.0
            if backlog or self._lag or batch.clock_hz:
                self._watch_lag(batch, backlog)
            if load.stale_before > -math.inf:
                batch = self._after_skip(batch)
            else:
                self._accounts.note_samples(batch)
            push(batch)
            return
        slice_s = max(_SLICE_SHARE * budget_s, _MIN_SLICE_S)
        since = self._busy_since or self._clock()
        count = len(batch.data)
        if not self._cost_s and batch.clock_hz:
            self._cost_s = _INITIAL_LOAD / batch.clock_hz
        if count and (load.hurried or count * self._cost_s > slice_s):
            self._note_rate(batch)
            for piece in self._pieces(batch, backlog, budget_s, slice_s):
                wants_more = push(piece)
                since = self._note_work(piece, since, budget_s, slice_s)
                if not wants_more:
                    break
        else:
            self._accounts.note_samples(batch)
            push(batch)
            self._note_rate(batch)
            since = self._note_work(batch, since, budget_s, slice_s)
        self._busy_since = since if backlog or load.stale_before > -math.inf else 0.0

    def _pieces(
        self, batch: Samples, backlog: float, budget_s: float, slice_s: float
    ) -> Iterator[Samples]:
        """Cut a batch into pieces, and skip the samples that would be late."""
        load, first = self._load, batch.index
        if load.stale_before > -math.inf:
            # If nothing newer has come, the batch's end is the freshest that there is.
            kept = 0 if backlog else self._piece_size(_SKIP_AT * budget_s, slice_s)
            first = self._skip(batch, first, batch.end - kept)
        while first < batch.end:
            slack_s = _SKIP_AT * budget_s - (self._clock() - float(batch.arrival_of(first)))
            if load.stale_before == -math.inf and self._must_skip(slack_s, slice_s):
                self._start_skip(budget_s, slice_s)
                first = self._skip(batch, first, batch.end)
                continue
            size = self._piece_size(slack_s, slice_s)
            end = batch.end if batch.end - first < _MAX_LAST_PIECE * size else first + size
            piece = cut_samples(batch, first, end)
            if load.stale_before > -math.inf:
                piece, self._unbroken = self._after_skip(piece), 0
            else:
                self._accounts.note_samples(piece)
            load.backlog = (batch.end - end + backlog * len(batch)) / (end - first)
            yield piece
            first = end

    def _piece_size(self, slack_s: float, slice_s: float) -> int:
        """The samples of a piece. Under overload it grows to the slack, which saves overhead."""
        if self._load.hurried:
            slice_s = max(
                slice_s, min(slack_s, _MAX_HURRIED_SLICES * slice_s) * self._front_end_share
            )
        return max(int(slice_s / max(self._cost_s, 1e-12)), 1)

    def _must_skip(self, slack_s: float, slice_s: float) -> bool:
        if slack_s > _MIN_SLICES_LEFT * slice_s or not (self._load.hurried and self._slow_rounds):
            return False
        rate = self._context.sample_rate
        unbroken_s = self._unbroken * (1 / rate if rate else self._period_s)
        # With less unbroken signal no frame would be found, and late frames are better than none.
        return unbroken_s >= self._load.stretch_s

    def _start_skip(self, budget_s: float, slice_s: float) -> None:
        self._context.warn(_SKIPPING)
        started, decoding_s = self._clock(), self.decoding_s
        self._before_skip()
        now = self._clock()
        self._flushing_s += now - started - (self.decoding_s - decoding_s)
        fresh_s = self._piece_size(_SKIP_AT * budget_s, slice_s) * self._period_s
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
            self._accounts.note_samples(Samples(batch.data[:0], first + count, arrival, True, lost))
            self._accounts.samples_skipped += count
            self._skipped += lost
        return first + count

    def _after_skip(self, piece: Samples) -> Samples:
        """The first piece after a skip, marked with the gap."""
        self._accounts.note_samples(piece)
        skipped, self._skipped, self._load.stale_before = self._skipped, 0, -math.inf
        return replace(piece, gap=True, lost=piece.lost + skipped)

    def _note_rate(self, batch: Samples) -> None:
        """Update the estimate of the time between two samples' arrivals."""
        if batch.clock_hz:
            self._period_s = 1 / batch.clock_hz
            return
        passed_s, self._arrival = batch.arrival - self._arrival, batch.arrival
        passed_s = min(max(passed_s, 0.0), _RATE_WINDOW_S)
        kept = 1 - passed_s / _RATE_WINDOW_S
        self._window_s = self._window_s * kept + passed_s
        self._window_samples = self._window_samples * kept + len(batch.data) + batch.lost
        self._period_s = self._window_s / max(self._window_samples, 1)

    def _note_work(self, piece: Samples, since: float, budget_s: float, slice_s: float) -> float:
        """Add a piece's work to the round. Returns the time from which the next one's counts."""
        now, count = self._clock(), len(piece.data)
        self._work_s += now - since
        self._samples += count
        self._unbroken += count
        if self._work_s > slice_s / 2 and self._samples:
            self._end_round(now, now - piece.arrival > _HURRY_AT * budget_s)
        elif self._load.hurried and now > self._hurried_until:
            self._load.hurried = False
        return now

    def _end_round(self, now: float, is_lagging: bool) -> None:
        """Decide whether the blocks are hurried, and update the cost of a sample."""
        load, signal_s = self._load, self._samples * self._period_s
        front_end_s = max(
            self._work_s - self.decoding_s, 0.0
        )  # its workers may finish between batches
        is_slow = self._work_s > signal_s and front_end_s > _MIN_FRONT_END_LOAD * signal_s
        self._slow_rounds = self._slow_rounds + 1 if is_slow else 0
        if self._slow_rounds >= _SLOW_ROUNDS and (is_lagging or load.hurried):
            self._hurried_until = now + _HURRY_S
        load.hurried = now < self._hurried_until
        cost_s = max(front_end_s - self._flushing_s, 0.0) / self._samples
        self._front_end_share = front_end_s / self._work_s
        known_s = self._cost_s or cost_s
        self._cost_s = (known_s + min(cost_s, _MAX_COST_STEP * known_s)) / 2
        self._work_s, self.decoding_s, self._flushing_s, self._samples = 0.0, 0.0, 0.0, 0

    def _watch_lag(self, batch: Samples, backlog: float) -> None:
        """Without a budget, warn once the lag keeps growing, or a full queue keeps losing."""
        if not (backlog or batch.clock_hz) or self._context.edge.can_wait:
            self._lag = None
            return
        now = self._clock()
        lag_s, last = now - float(batch.arrival_of(batch.index)), self._lag
        if last is None or lag_s < last.seconds - _GROWTH_S / 2:
            self._lag = _LagMark(lag_s, now, 0)
        elif lag_s > last.seconds + _GROWTH_S or (
            backlog and batch.lost and now > last.at + _LOSS_SPACING_S
        ):
            self._lag = _LagMark(lag_s, now, last.growths + 1)
            if self._lag.growths == _GROWTHS:
                self._context.warn(_BEHIND)
