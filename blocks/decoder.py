"""Decodes frames of LLRs, in order: on several cores if asked, and by any budget's deadlines."""

import gc
import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal

import numpy as np

from polarsdr.base import checks
from polarsdr.base.gil import yielding_gil
from polarsdr.base.units import format_seconds
from polarsdr.blocks.decoding.constant_frames import ConstantFrames
from polarsdr.blocks.decoding.decoding import Decoding
from polarsdr.blocks.decoding.mismatch_detector import MismatchDetector
from polarsdr.blocks.decoding.policy import TARGET_SHARE, BudgetPolicy
from polarsdr.blocks.decoding.selection import Request, Selection, TimedDecoder
from polarsdr.blocks.decoding.spare_time import SpareTime
from polarsdr.blocks.decoding.workers import Workers
from polarsdr.code.embedding import Code
from polarsdr.decoders import registry
from polarsdr.decoders.long_lists import Allowance, run_long_lists
from polarsdr.decoders.passes import Passes
from polarsdr.stream.batches import Change, DecodedFrames, SoftFrames
from polarsdr.stream.block import Block
from polarsdr.stream.context import Context

_MIN_SHARED_PASS_S = 3e-4  # a shorter pass is not worth handing to other threads
_MIN_CHAIN_LATENCY_S = 5e-5  # the least that the other stages add to a frame's latency
_MAX_LONG_LIST_S = 0.02  # for which long lists may hold up a live stream without a budget

_Job = tuple[TimedDecoder, Decoding]


class FrameDecoder(Block):
    """Decodes frames of LLRs with the variant `decoder`, on `workers` threads.

    Further keywords are the variant's own, and `ebn0` is only for variants that calibrate. With
    `list_size="auto"`, a frame that fails goes on to longer lists, if its CRC has over 16 bits.
    `allow_constant` accepts a constant input as frames of zeros, which it cannot be told from.
    """

    takes, gives = SoftFrames, DecodedFrames
    settable = ("decoder", "list_size", "budget")
    #: For a block that decodes beside this one: it is called from `prepare`, and may raise.
    on_prepared: Callable[[Passes], None] | None = None

    def __init__(
        self,
        code: Code,
        decoder: str = registry.ADAPTIVE,
        list_size: int | Literal["auto"] | None = "auto",
        *,
        ebn0: float | None = None,
        workers: int = 1,
        allow_constant: bool = False,
        **keywords: Any,
    ) -> None:
        valid = ["decoder", "workers", "allow_constant"]
        valid += registry.valid_keywords(decoder, keywords)
        for keyword in keywords.keys() - valid:
            if not any(keyword in variant.keywords for variant in registry.VARIANTS.values()):
                raise TypeError(checks.unknown(f"{decoder} keyword", keyword, valid))
        self._workers = checks.integer("workers", workers, 1, 256)
        self._allow_constant = checks.flag("allow_constant", allow_constant)
        self._first = Request(decoder, {"list_size": list_size, "ebn0": ebn0, **keywords})
        self._selection = Selection(code, self._first)
        self._pool: Workers[_Job] | None = None
        self._policy: BudgetPolicy | None = None
        self._spare_time: SpareTime | None = None
        self._constants: ConstantFrames | None = None

    @property
    def passes(self) -> Passes:
        """The decoder in force, on the flowgraph's code."""
        return self._selection.passes

    def open(self, context: Context) -> None:
        super().open(context)
        passes = self.passes
        context.edge.has_crc = passes.has_crc
        if not passes.has_crc:
            context.warn("the code has no CRC, so damaged frames will pass as good")
        self._mismatches = MismatchDetector(passes.code, context)
        if not self._allow_constant:
            self._constants = ConstantFrames(passes.code)
        if self._workers > 1:
            self._pool = Workers(self._workers, _run_schedule)
        self._calibrate(self._selection, context.budget_s)
        self._take_over(self._selection)
        if context.budget_s:
            gc.collect()  # start-up has made a full collection due, which would make frames late

    def process(self, batch: SoftFrames) -> Iterator[DecodedFrames]:
        selection = self._selection
        decoder = selection.own if batch.code is None else selection.decoder_for(batch.code)
        count, policy, backlog = len(batch.rows), self._policy, self.context.load.backlog
        if (
            count == 1
            and not self._pool
            and (not policy or policy.all_fits(decoder.choices, batch.arrival, backlog))
        ):
            decoding = Decoding(decoder.setup, batch)
            decoding.run()
            yield self._finish(decoder, decoding, backlog)
            return
        step = self._piece_frames(decoder, count)
        for first in range(0, count, step):
            if first and self.context.stopping.is_set():
                return
            end = min(first + step, count)
            piece = batch if count <= step else batch.select(slice(first, end))
            decoding, behind = Decoding(decoder.setup, piece), count - end + count * backlog
            if policy:
                shed = self._run_in_time(policy, decoder, decoding, behind)
                decoded, start = self._finish(decoder, decoding, behind, shed), time.monotonic()
                yield decoded
                policy.note_publishing(time.monotonic() - start)
            elif self._pool:
                for done in self._pool.add((decoder, decoding)):
                    yield self._finish(*done, behind)
                self.holding = self._pool.holding
            else:
                decoding.run()
                yield self._finish(decoder, decoding, behind)

    def idle(self) -> Iterator[DecodedFrames]:
        """Yield only the oldest piece, so that the workers get new frames as soon as any come."""
        if self._pool and self._pool.holding:
            yield self._finish(*self._pool.oldest(), 0)
        self.holding = bool(self._pool and self._pool.holding)

    def flush(self) -> Iterator[DecodedFrames]:
        while self._pool and self._pool.holding:
            yield from self.idle()

    def follow(self, change: Change) -> Iterator[DecodedFrames]:
        return self.flush()

    def settings(self) -> dict[str, Any]:
        return {"decoder": self._selection.request.name, "list_size": self.passes.longest}

    def prepare(self, values: dict[str, Any]) -> Selection:
        present = self._selection
        with yielding_gil():
            selection = Selection(self.passes.code, present.request.changed(values, self._first))
            self._calibrate(
                selection, values.get("budget", present.budget_s), list(present.by_code)
            )
            if self.on_prepared:
                self.on_prepared(selection.passes)
        return selection

    def apply(self, prepared: Selection) -> Iterator[DecodedFrames]:
        yield from self.flush()
        self._take_over(prepared)

    def close(self) -> None:
        if self._pool:
            self._pool.close()

    def counts(self) -> dict[str, Any]:
        return {
            "decoder": self.passes.variant,
            "list_size": self.passes.longest,
            "has_crc": self.passes.has_crc,
            "frames_constant": self._constants.refused if self._constants else 0,
        }

    def hints(self, summary: dict[str, Any]) -> Iterator[str]:
        return self._mismatches.hints()

    def _calibrate(
        self, selection: Selection, budget_s: float | None, codes: Sequence[Code] = ()
    ) -> None:
        if selection.passes.plan.needs_sent and not self.context.edge.sent_known:
            raise ValueError("genie-scl needs the payloads that were sent: only loopback has them")
        if budget_s or self.context.live:  # building a decoder would hold up its first frame
            codes = [*codes, *self.context.edge.codes]
        selection.calibrate(budget_s, self.context.live, codes)

    def _take_over(self, selection: Selection) -> None:
        self._selection, context, budget_s = selection, self.context, selection.budget_s
        if context.live:
            longest_s = TARGET_SHARE * budget_s if budget_s else _MAX_LONG_LIST_S
            self._spare_time = SpareTime(longest_s, lambda: context.load.idle_s, time.monotonic)
        self._policy = BudgetPolicy(budget_s, time.monotonic) if budget_s else None
        least_s = (
            selection.own.choices.costs.seconds(1, 1) + _MIN_CHAIN_LATENCY_S if budget_s else 0.0
        )
        if budget_s and least_s > budget_s:
            context.warn(
                f"a budget of {format_seconds(budget_s)} cannot be met: receiving, the "
                f"cheapest pass and publishing take about {format_seconds(least_s)}"
            )

    def _piece_frames(self, decoder: TimedDecoder, count: int) -> int:
        """How many of a batch's `count` frames to decode at once.

        A batch is split further only to occupy idle workers. Under a budget they share each pass.
        """
        if not self._pool or self._policy or self._pool.busy:
            return decoder.piece
        least = decoder.choices.costs.frames_within(decoder.passes.schedule[0], _MIN_SHARED_PASS_S)
        return min(max(math.ceil(count / self._workers), least, 1), decoder.piece)

    def _run_in_time(
        self, policy: BudgetPolicy, decoder: TimedDecoder, decoding: Decoding, behind: float
    ) -> int:
        """Run the passes that the budget allows. Returns how many frames were shed."""
        frames, costs = decoding.frames, decoder.choices.costs
        shed = policy.admit(decoder.choices, frames.arrival, behind)

        def run_pass(sizes: Sequence[int], count: int, as_selected: bool) -> int:
            if self._pool and costs.seconds(sizes[0], count) > _MIN_SHARED_PASS_S:
                parts = np.array_split(decoding.failing(shed)[:count], min(self._workers, count))
                return self._pool.share(lambda part: decoding.run(part, sizes, as_selected), parts)
            which = None if count == len(frames) else decoding.failing(shed)[:count]
            return decoding.run(which, sizes, as_selected)

        if shed < len(frames):
            policy.spend(len(frames) - shed, run_pass)
        return shed

    def _finish(
        self, decoder: TimedDecoder, decoding: Decoding, behind: float, shed: int = 0
    ) -> DecodedFrames:
        """Run the long lists and the checks, which depend on the frames' order.

        `behind` frames wait after these, and the first `shed` of these got no pass.
        """
        if decoder.passes.ladder:
            self._run_long_lists(decoder, decoding, behind)
        frames = decoding.finish(shed)
        # Frames that name their own code come from the link, whose conventions are fixed.
        if decoding.frames.code is None:
            self._mismatches.observe(frames)
            if self._constants and self._constants.check(frames, decoding.frames.lengths):
                self.context.warn(
                    "the samples are constant, as from DC, so their frames count as failed. If "
                    "the sender does mean zeros, add --set decoder.allow_constant=true",
                    "constant",
                )
        return frames

    def _run_long_lists(self, decoder: TimedDecoder, decoding: Decoding, behind: float) -> None:
        frames, failed = decoding.frames, decoding.exhausted()
        if failed is None:
            self._selection.bank.allowance.earn(decoder.passes, len(frames))
            return
        allowance: Allowance = self._selection.bank.allowance
        if self._spare_time:
            if self._policy:
                stop_at = self._policy.spare_until(frames.arrival, behind)
            else:
                stop_at = math.inf if behind < 1 else -math.inf
            self._spare_time.offer(decoder.choices.costs, stop_at)
            allowance = self._spare_time
        decoding.note(
            run_long_lists(decoder.passes, decoding.llrs, failed, allowance, decoding.run_one)
        )


def _run_schedule(job: _Job) -> _Job:
    job[1].run()
    return job
