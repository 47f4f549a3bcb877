"""Decodes frames of LLRs, in order: on several cores if asked, and by any budget's deadlines."""

import math
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from polarsdr.base import checks
from polarsdr.base.units import format_seconds
from polarsdr.code.awgn import noisy_frames
from polarsdr.code.embedding import Code, mother_of
from polarsdr.decoders import registry
from polarsdr.decoders.passes import Passes
from polarsdr.stream.batches import DecodedFrames, SoftFrames
from polarsdr.stream.block import Block
from polarsdr.stream.budget.costs import SAMPLE_FRAMES, Costs
from polarsdr.stream.budget.policy import Policy
from polarsdr.stream.context import Context
from polarsdr.stream.decoding import Decoding, Setup
from polarsdr.stream.mixup_watch import MixupWatch
from polarsdr.stream.rows import blank_rows
from polarsdr.stream.workers import Workers

_MOST_FRAMES = 1024  # in one piece
_LONGEST_PIECE_S = 0.2  # so that a run stops promptly
_SHARED_PASS_S = 3e-4  # a shorter pass is not worth handing to other threads
_CHAIN_S = 5e-5  # the least that the other stages add to a frame's latency


class FrameDecoder(Block):
    """Further keywords are the variant's own. `ebn0` is only for variants that calibrate."""

    takes, gives = SoftFrames, DecodedFrames

    def __init__(
        self,
        code: Code,
        decoder: str = registry.ADAPTIVE,
        list_size: int | None = None,
        *,
        ebn0: float | None = None,
        workers: int = 1,
        **keywords: Any,
    ) -> None:
        valid = ["decoder", "workers", *registry.valid_keywords(decoder, keywords)]
        for keyword in keywords.keys() - valid:
            if not any(keyword in variant.keywords for variant in registry.VARIANTS.values()):
                raise TypeError(checks.unknown(f"{decoder} keyword", keyword, valid))
        self._workers = checks.integer("workers", workers, 1, 256)
        self._keywords = {"list_size": list_size, "ebn0": ebn0, **keywords}
        self._passes = Passes(code, decoder, self._keywords)
        self._others: dict[Code, FrameDecoder] = {}  # for frames that name a code of their own
        self._current = self
        self._guessed_costs: Costs | None = None
        self._ebn0 = 2.0 if ebn0 is None else ebn0
        self._pool: Workers[DecodedFrames] | None = None
        self._policy: Policy | None = None

    def open(self, context: Context) -> None:
        super().open(context)
        passes, budget_s = self._passes, context.budget_s
        context.decoder, context.list_size = passes.variant, passes.plan.list_size
        context.has_crc = passes.has_crc
        if not passes.has_crc:
            context.warn("the code has no CRC, so damaged frames will pass as good")
        if passes.plan.needs_sent and not context.sent_known:
            raise ValueError("genie-scl needs the payloads that were sent: only loopback has them")
        self._setup = Setup(passes, budget_s is not None)
        self._watch = MixupWatch(passes.code, context)
        if context.on_decoded:
            self._watch.end()
        if self._workers > 1 and not context.on_decoded:
            self._pool = Workers(self._workers, self._decode)
        sizes = sorted({*passes.schedule, *(passes.list_sizes if budget_s else ())})
        self._costs = self._guessed_costs or self._measure_costs(sizes)
        worst_s = sum(self._costs.per_frame(size) for size in passes.schedule)
        self._piece = min(max(int(_LONGEST_PIECE_S / worst_s), 1), _MOST_FRAMES)
        if budget_s:
            if budget_s <= _LONGEST_PIECE_S:
                self._piece = _MOST_FRAMES
            self._policy = Policy(
                budget_s, self._costs, passes.schedule, sizes, passes.has_crc, time.monotonic
            )
            if (least_s := self._costs.seconds(1, 1) + _CHAIN_S) > budget_s:
                context.warn(
                    f"a budget of {format_seconds(budget_s)} cannot be met: receiving, the "
                    f"cheapest pass and publishing take about {format_seconds(least_s)}"
                )

    def process(self, batch: SoftFrames) -> Iterator[DecodedFrames]:
        if batch.code is None and self._current is self:
            return self._process(batch)
        return self._process_by_code(batch)

    def _process_by_code(self, batch: SoftFrames) -> Iterator[DecodedFrames]:
        decoder = self if batch.code is None else self._decoder_for(batch.code)
        if decoder is not self._current:
            yield from self.flush()
            self._current = decoder
        yield from decoder._process(batch)
        self.holding = decoder.holding

    def _decoder_for(self, code: Code) -> "FrameDecoder":
        if code == self._passes.code:
            return self
        if code not in self._others:
            variant, keywords = self._passes.variant, self._keywords
            other = FrameDecoder(code, variant, workers=self._workers, **keywords)
            # Measuring would make these frames late.
            other._guessed_costs = self._costs.scaled(
                mother_of(code).n / self._passes.plan.mother.n
            )
            other.open(self.context)
            other._watch.end()  # the sender had no choice of conventions
            self._others[code] = other
        return self._others[code]

    def _process(self, batch: SoftFrames) -> Iterator[DecodedFrames]:
        count, policy = len(batch.rows), self._policy
        if (
            count == 1
            and not self._pool
            and (not policy or policy.all_fits(batch.arrival, self.context.backlog))
        ):
            yield self._watched(self._decode(batch))
            return
        step = self._piece_for(count)
        for first in range(0, count, step):
            if first and self.context.stopping.is_set():
                return
            end = min(first + step, count)
            piece = batch if count <= step else batch.select(slice(first, end))
            if self._policy:
                behind = count - end + count * self.context.backlog
                decoded = self._decode_in_time(self._policy, piece, behind)
                start = time.monotonic()
                yield self._watched(decoded)
                self._policy.note_publishing(time.monotonic() - start)
            elif self._pool:
                yield from map(self._watched, self._pool.add(piece))
                self.holding = self._pool.holding
            else:
                yield self._watched(self._decode(piece))

    def idle(self) -> Iterator[DecodedFrames]:
        """One piece only, so that the other workers get new frames as soon as there are any."""
        current, pool = self._current, self._current._pool
        if pool and pool.holding:
            yield current._watched(pool.oldest())
        self.holding = current.holding = bool(pool and pool.holding)

    def flush(self) -> Iterator[DecodedFrames]:
        while self._current._pool and self._current._pool.holding:
            yield from self.idle()

    def close(self) -> None:
        for decoder in (self, *self._others.values()):
            if decoder._pool:
                decoder._pool.close()

    def counts(self) -> dict[str, Any]:
        passes = self._passes
        selected = {"decoder": passes.variant, "list_size": passes.plan.list_size}
        return selected | {"has_crc": passes.has_crc}

    def hints(self, summary: dict[str, Any]) -> Iterator[str]:
        return self._watch.hints()

    def _piece_for(self, count: int) -> int:
        """A batch is split only to occupy idle workers. Under a budget they share each pass."""
        if not self._pool or self._policy or self._pool.busy:
            return self._piece
        least = self._costs.frames_within(self._passes.schedule[0], _SHARED_PASS_S)
        return min(max(math.ceil(count / self._workers), least, 1), self._piece)

    def _watched(self, frames: DecodedFrames) -> DecodedFrames:
        self._watch.observe(frames)
        if self.context.on_decoded:
            self.context.on_decoded(frames)
        return frames

    def _decode(self, frames: SoftFrames) -> DecodedFrames:
        decoding = Decoding(self._setup, frames)
        decoding.run()
        return decoding.finish()

    def _decode_in_time(self, policy: Policy, frames: SoftFrames, behind: float) -> DecodedFrames:
        decoding = Decoding(self._setup, frames)
        shed = policy.admit(frames.arrival, behind)

        def run_pass(sizes: Sequence[int], count: int, as_selected: bool) -> int:
            if self._pool and self._costs.seconds(sizes[0], count) > _SHARED_PASS_S:
                parts = np.array_split(decoding.failing(shed)[:count], min(self._workers, count))
                return self._pool.share(lambda part: decoding.run(part, sizes, as_selected), parts)
            which = None if count == len(frames) else decoding.failing(shed)[:count]
            return decoding.run(which, sizes, as_selected)

        if shed < len(frames):
            policy.spend(len(frames) - shed, run_pass)
        return decoding.finish(shed)

    def _measure_costs(self, sizes: list[int]) -> Costs:
        """This also builds and compiles all that the run can need."""
        code = self._passes.code
        sent, llrs = noisy_frames(code, self._ebn0, SAMPLE_FRAMES)
        frames = SoftFrames(blank_rows(SAMPLE_FRAMES), np.zeros(SAMPLE_FRAMES), llrs, sent=sent)
        frames.rows["esn0_db"] = self._ebn0 + self._setup.rate_db
        decoding = Decoding(self._setup, frames)
        return Costs.measure(sizes, lambda size, count: decoding.run(np.arange(count), (size,)))
