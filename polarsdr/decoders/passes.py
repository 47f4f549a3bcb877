"""Runs a variant's list sizes in turn, each on the frames that still fail their CRC.

`Decoder` and the stream's decoder block are both built on this.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polarsdr.base import checks
from polarsdr.code.embedding import Code, embedding_of, mother_of
from polarsdr.code.mother import MotherCode
from polarsdr.decoders import inputs, ladder, registry
from polarsdr.decoders.engines import build_engine, engine_name
from polarsdr.decoders.lanes.erasures import TRUSTED_CRC_BITS
from polarsdr.decoders.plan import FrameBatchInfo, Plan, Table, checked_table
from polarsdr.decoders.reference.fixed_point import take_fixed_point
from polarsdr.decoders.result import Candidates, Outputs, Trace, blank_outputs
from polarsdr.decoders.schedules import compile_schedule
from polarsdr.decoders.soft.output import SoftOutput

if TYPE_CHECKING:
    from polarsdr.decoders.lanes.lane_kernel import Schedule

DEFAULT_LIST_SIZE = 8
MAX_LIST_SIZE = 4096
MAX_LIST_BITS = 1 << 25  # list_size × n; the reference engine takes 9 bytes for each
_CHUNK_LLRS = 1 << 17  # converted at a time: few enough to stay in the cache
_LEAST_CHUNK_FRAMES = 8  # so that a long code's chunks still fill the vectors
_STRONG_CRC_BITS = 16  # from here on, a schedule may start with SC


class Passes:
    """A variant on a code, with an engine for each list size.

    The constructor checks the keywords, which are those of `Decoder`. The methods trust the shape
    of their LLRs and their list sizes.
    """

    def __init__(self, code: Code, variant: str, keywords: Mapping[str, Any]) -> None:
        if not isinstance(code, Code):
            raise TypeError(f"code must be a PolarCode or a code of polarsdr.nr, not {code!r}")
        registry.check_keywords(variant, keywords)
        self.code, self.variant, self.n, self.k = code, variant, code.n, code.k
        self._embedding = embedding_of(code)
        self._plain = self._embedding.is_identity
        self.has_crc = len(mother_of(code).checks) > 0
        self._inner = registry.list_variant(variant, keywords)
        self._engines: dict[int, Any] = {}
        self._schedules: dict[tuple[int, ...], Schedule] = {}
        self._configure(**keywords)
        self._block_bits = len(self.plan.mother.payload_positions)
        self._blocks = 1 if self._plain else self._embedding.placement.blocks
        # Whether the engines can read a whole batch in place.
        self._is_direct = self._plain and not self.plan.needs_sent
        self.prepare(self.schedule)

    def _configure(
        self,
        *,
        inner: str | None = None,
        list_size: int | str | None = None,
        schedule: Sequence[int] | None = None,
        engine: str | None = None,
        llr_step: float | None = None,
        min_confidence: float | None = None,
        **plan_keywords: Any,
    ) -> None:
        if schedule is not None:
            schedule = checked_schedule(schedule, MAX_LIST_SIZE)
        is_auto = isinstance(list_size, str) and list_size == ladder.AUTO
        size = _checked_list_size(None if is_auto else list_size, schedule, self.code)
        if llr_step is not None and checks.real("llr_step", llr_step) <= 0:
            raise ValueError(f"llr_step must be above 0, not {llr_step}")
        fixed = take_fixed_point(plan_keywords, llr_step)
        plan = self._inner.plan(self.code, size, **plan_keywords)
        if fixed and plan.exact:
            raise ValueError('fixed point is min-sum: give arithmetic="minsum"')
        # Added after the variant has made its plan, so that it calibrates in floating point.
        self.plan = plan = replace(plan, fixed_point=fixed)
        self.takes_hints = plan.table is not None  # whether `ebn0` and `sent` matter
        size, self._wanted_engine = plan.list_size, engine
        self.engine_name = engine_name(self._sized_plan(size), engine)

        self.list_sizes = (*(1 << i for i in range((size - 1).bit_length())), size)
        self.schedule: tuple[int, ...] = (size,)
        if self.variant == registry.ADAPTIVE and self.has_crc:
            self.schedule = tuple(schedule or _default_schedule(self.list_sizes, plan.mother))
        self.ladder = self._ladder_sizes() if is_auto and schedule is None else ()
        self.longest = max((size, *self.ladder))

        self._min_confidence, self._llr_step = min_confidence, llr_step
        if min_confidence is not None:
            checks.real("min_confidence", min_confidence, 0, 1)
            self._soft = self.soft_output
        self.needs_true_llrs = not plan.any_scale or min_confidence is not None

    def _ladder_sizes(self) -> tuple[int, ...]:
        """Return the long lists' sizes, without those that would need a slower engine."""
        plan = self.plan
        if plan.list_size == 1 or plan.needs_sent or plan.fixed_point:
            return ()
        return tuple(
            size
            for size in ladder.ladder_sizes(plan.mother, plan.list_size)
            if size * plan.mother.n <= MAX_LIST_BITS
            and engine_name(self._sized_plan(size), None) in ("lanes", self.engine_name)
        )

    def prepare(self, sizes: Iterable[int]) -> None:
        """Build the engines of these list sizes, which would otherwise wait for their first use."""
        for size in sizes:
            self._engine(size)

    def true_llrs(self, llrs: NDArray, purpose: str | None = None) -> NDArray:
        """Return the input times `llr_step`, or in fixed point the true LLRs of its quantised
        values.

        If `purpose` names what needs true LLRs, integers of unknown scale are refused.
        """
        fixed = self.plan.fixed_point
        knows_step = fixed.knows_step if fixed else self._llr_step is not None
        if purpose and llrs.dtype.kind == "i" and not knows_step:
            raise ValueError(
                f"{purpose} needs true LLRs, and the scale of these integers is unknown. Give the "
                "decoder llr_step, the true LLR of one unit: 0.25 for two fractional bits"
            )
        if fixed:
            return fixed.true_llrs(llrs)
        if self._llr_step is None:
            return llrs
        with np.errstate(all="ignore"):
            return np.multiply(llrs, self._llr_step, dtype=np.result_type(llrs.dtype, np.float32))

    def _input(self, llrs: NDArray) -> NDArray:
        """Return the LLRs at the scale that the engines need."""
        if not self.needs_true_llrs:
            return self.true_llrs(llrs) if self.plan.fixed_point else llrs
        if self.plan.any_scale:
            return self.true_llrs(llrs, "min_confidence")
        return self.true_llrs(llrs, "exact arithmetic" if self.plan.exact else self._inner.name)

    def decode(
        self, llrs: NDArray, sizes: Sequence[int], ebn0: ArrayLike | None, sent: ArrayLike | None
    ) -> tuple[Outputs, NDArray[np.int64]]:
        """Decode (frames, n) LLRs with the list `sizes` in turn.

        Returns the results, and the (frames,) list size of each frame's last pass.
        """
        sizes = tuple(sizes)
        if found := self.compiled(sizes).decode_single(llrs, ebn0, 2):
            return found
        frames = self._frames(self._input(llrs), ebn0, sent)
        count, step = (
            len(llrs),
            max(_LEAST_CHUNK_FRAMES, _CHUNK_LLRS // max(self.n, self.plan.mother.n)),
        )
        if count <= step or (self._is_direct and inputs.engine_ready(frames.llrs)):
            out, last_sizes = self._decode_chunk(frames, sizes)
        else:
            out, last_sizes = blank_outputs(count, self.k), np.empty(count, np.int64)
            for rows in (slice(first, first + step) for first in range(0, count, step)):
                part, last_sizes[rows] = self._decode_chunk(_selected(frames, rows), sizes)
                out.bits[rows], out.crc_ok[rows] = part.bits, part.crc_ok
                out.counters[rows] = part.counters
        if self._min_confidence is not None:
            out.confidence = self._soft.estimate(frames.llrs, out.bits, with_bits=False)[0]
            out.crc_ok &= out.confidence >= self._min_confidence
        return out, last_sizes

    def compiled(self, sizes: tuple[int, ...]) -> "Schedule":
        """Return the compiled schedule of these list sizes, which is built on first use."""
        if sizes not in self._schedules:
            allows_single = self._min_confidence is None and not self.plan.needs_sent
            step = self._llr_step if self.needs_true_llrs else 0.0
            engines = {size: self._engine(size) for size in sizes}
            self._schedules[sizes] = compile_schedule(self.plan, engines, allows_single, step)
        return self._schedules[sizes]

    @cached_property
    def soft_output(self) -> SoftOutput:
        """The code's soft-output decoder, which is built on first use."""
        return SoftOutput(self.code, self.plan.list_size)

    def candidates(
        self,
        llrs: NDArray,
        ebn0: ArrayLike | None,
        sent: ArrayLike | None,
        out: Outputs,
        sizes: NDArray,
    ) -> Candidates:
        """Return the final lists of the frames for which `decode` gave `out` and the last list
        `sizes`.

        It repeats each frame's last pass, so that `decode` need not keep the lists.
        """
        frames, soft = self._frames(self.true_llrs(llrs), ebn0, sent), self.soft_output
        shape = len(llrs), self.longest
        found = Candidates(
            np.zeros((*shape, self.k), np.uint8), np.full(shape, np.inf), np.zeros(shape, bool)
        )
        for size in np.unique(sizes).tolist():
            engine, alike = self._engines[size], np.flatnonzero(sizes == size)
            for rows in map(alike.__getitem__, soft.chunks(len(alike), size)):
                blocks, table = self._prepared(_selected(frames, rows), engine)
                if self.plan.attempts:
                    lists = (
                        self._embedding.mother_codewords(out.bits[rows])[:, None],
                        out.crc_ok[rows],
                    )
                else:
                    lists = engine.lists(blocks, table if 1 < size <= self.plan.list_size else None)
                part = soft.candidates(blocks, *lists, out.bits[rows], self.plan.exact)
                for name, values in vars(part).items():
                    getattr(found, name)[rows, :size] = values
        return found

    def engine_input(
        self, llrs: NDArray, ebn0: ArrayLike | None, sent: ArrayLike | None, size: int
    ) -> tuple[Any, NDArray, Table | None]:
        """Return the engine for a list of `size`, and the LLRs and table that `decode` would give
        it.
        """
        engine = self._engine(size)
        blocks, table = self._prepared(self._frames(self._input(llrs), ebn0, sent), engine)
        return engine, blocks, table if size > 1 else None

    def trace(self, batch: NDArray, ebn0: ArrayLike | None, sent: ArrayLike | None) -> Trace:
        """Trace (frames, n) LLRs on the reference engine, as `Decoder.trace` describes."""
        if self.plan.attempts:
            raise ValueError("sc-flip has no list to trace: trace sc instead")
        engines = [self._new_engine(size, "reference") for size in self.schedule + self.ladder]
        blocks, table = self._prepared(self._frames(self._input(batch), ebn0, sent), engines[-1])
        if len(blocks) > len(batch):
            raise ValueError(f"trace follows one block a frame, but {self.code!r} has more")
        trace, words = Trace(*np.zeros((2, *blocks.shape), np.int64)), None
        if sent is not None:
            words = self._embedding.mother_codewords(inputs.checked_sent(sent, len(batch), self.k))
            trace = replace(
                trace, lost_at=np.full(len(batch), -1), lost_by=np.full(len(batch), "", "U9")
            )
        rows = np.arange(len(blocks))
        for engine in engines:
            rows = rows[~engine.trace(blocks, rows, table, trace, words)]
        return trace

    def _frames(
        self, batch: NDArray, ebn0: ArrayLike | None, sent: ArrayLike | None
    ) -> FrameBatchInfo:
        if not self.takes_hints:
            return FrameBatchInfo(batch, None, None)
        if self.plan.needs_sent and sent is None:
            raise ValueError(
                f"{self._inner.name} needs the sent payloads: decode(llrs, sent=payloads)"
            )
        ebn0 = self.plan.ebn0_db if ebn0 is None else ebn0
        return FrameBatchInfo(
            batch,
            None if ebn0 is None else inputs.checked_ebn0(ebn0, len(batch)),
            None if sent is None else inputs.checked_sent(sent, len(batch), self.k),
        )

    def _prepared(self, frames: FrameBatchInfo, engine: Any) -> tuple[NDArray, Table | None]:
        """Return the mother code's (blocks, n) LLRs for the engines, and the rules' table."""
        llrs = self._embedding.to_mother(inputs.for_engines(frames.llrs, self.plan.any_scale))
        if not self.takes_hints:
            return llrs, None
        ebn0_db = frames.ebn0_db
        if ebn0_db is not None and len(llrs) > len(ebn0_db):
            ebn0_db = ebn0_db.repeat(len(llrs) // len(ebn0_db))
        # The genie must see the engine's rounded LLRs, since rounding can move SC's errors.
        seen = engine.quantised_input(llrs) if self.plan.needs_sent else llrs
        known = FrameBatchInfo(seen, ebn0_db, frames.sent)
        if fixed := self.plan.fixed_point:
            known = known._replace(largest_llr=fixed.largest_llr)
        return llrs, self._table(known)

    def _table(self, frames: FrameBatchInfo) -> Table | None:
        return self.plan.table and checked_table(self.plan.table(frames), *frames.llrs.shape)

    def _decode_chunk(
        self, frames: FrameBatchInfo, sizes: tuple[int, ...]
    ) -> tuple[Outputs, NDArray]:
        blocks, table = self._prepared(frames, self._engine(sizes[-1]))
        out, last_sizes = self.compiled(sizes).decode(blocks, table, self._block_bits, self._blocks)
        out.bits = self._embedding.from_mother(out.bits)
        return out, last_sizes

    def _engine(self, size: int) -> Any:
        if size not in self._engines:
            self._engines[size] = self._new_engine(size, self._wanted_engine)
        return self._engines[size]

    def _new_engine(self, size: int, wanted: str | None) -> Any:
        plan = self._sized_plan(size)
        engine = build_engine(plan, engine_name(plan, wanted))
        if size > self.plan.list_size and not plan.any_scale:
            return ladder.NormalisingEngine(plan.mother, engine)
        return engine

    def _sized_plan(self, size: int) -> Plan:
        plan = self.plan
        if size > plan.list_size:
            return ladder.long_list_plan(plan.code, size)
        if size > 1 or plan.attempts:
            return replace(plan, list_size=size)
        # With one path, any variant is SC.
        return Plan(
            plan.code, 1, plan.exact, plan.fast_nodes, plan.early_exit, fixed_point=plan.fixed_point
        )


def _default_schedule(sizes: tuple[int, ...], code: MotherCode) -> tuple[int, ...]:
    """Leave out the lists whose wrong codewords would pass a short CRC too often."""
    crc_bits = len(code.checks)
    if crc_bits >= _STRONG_CRC_BITS:
        return sizes
    if crc_bits >= TRUSTED_CRC_BITS:
        return sizes[-3:]
    return sizes[-1:]


def _selected(frames: FrameBatchInfo, rows: slice | NDArray) -> FrameBatchInfo:
    parts: list[Any] = [None if field is None else field[rows] for field in frames[:3]]
    return FrameBatchInfo(*parts)


def checked_schedule(schedule: object, longest: int) -> tuple[int, ...]:
    """Return `schedule` as a tuple of rising list sizes, none above `longest`."""
    if isinstance(schedule, str | bytes) or not isinstance(schedule, Iterable):
        raise TypeError(f"schedule must be a list of list sizes, such as [1, 8], not {schedule!r}")
    sizes = tuple(checks.integer("each size in schedule", size, 1, longest) for size in schedule)
    if not sizes or any(first >= second for first, second in pairwise(sizes)):
        raise ValueError(f"schedule must hold rising list sizes, such as [1, 8], not {list(sizes)}")
    return sizes


def _checked_list_size(size: object, schedule: tuple[int, ...] | None, code: Code) -> int:
    if size is None:
        size = schedule[-1] if schedule else DEFAULT_LIST_SIZE
    if isinstance(size, str):
        raise TypeError(f'list_size must be a whole number or "auto", not {size!r}')
    size = checks.integer("list_size", size, 1, MAX_LIST_SIZE)
    if schedule and schedule[-1] != size:
        raise ValueError(f"schedule must end at list_size={size}, not at {schedule[-1]}")
    if size * mother_of(code).n > MAX_LIST_BITS:
        raise ValueError(
            f"list_size must be at most {MAX_LIST_BITS // mother_of(code).n} for a code of "
            f"{mother_of(code).n} bits, not {size}"
        )
    return size
