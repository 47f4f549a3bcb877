"""Runs a variant's list sizes in turn over a batch. `Decoder` and the stream both stand on this."""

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
from polarsdr.decoders import inputs, registry
from polarsdr.decoders.engines import build_engine, engine_name
from polarsdr.decoders.lanes.erasures import TRUSTED_CRC_BITS
from polarsdr.decoders.one_frame import compiled_schedule
from polarsdr.decoders.plan import Frames, Plan, Table, checked_table
from polarsdr.decoders.result import COUNTERS, Candidates, Outputs, Trace, blank_outputs
from polarsdr.decoders.soft.output import SoftOutput

if TYPE_CHECKING:
    from polarsdr.decoders.lanes.lane_kernel import Schedule

DEFAULT_LIST_SIZE = 8
MAX_LIST_SIZE = 1024
MAX_LIST_BITS = 1 << 25  # list_size × n; the reference engine takes 17 bytes for each
_CHUNK_LLRS = 1 << 17  # converted at a time: few enough to stay in the cache


class Passes:
    """A variant on a code, with its engines. It trusts the LLRs' shape and the list sizes."""

    def __init__(self, code: Code, variant: str, keywords: Mapping[str, Any]) -> None:
        if not isinstance(code, Code):
            raise TypeError(f"code must be a PolarCode or a code of polarsdr.nr, not {code!r}")
        registry.check_keywords(variant, keywords)
        self.code, self.variant, keywords = code, variant, dict(keywords)
        self._embedding = embedding_of(code)
        self.has_crc = len(mother_of(code).checks) > 0
        inner = registry.list_variant(variant, keywords)
        self._inner = inner.name
        keywords.pop("inner", None)
        schedule, list_size = keywords.pop("schedule", None), keywords.pop("list_size", None)
        self._wanted_engine = keywords.pop("engine", None)
        self._least = keywords.pop("min_confidence", None)
        if self._least is not None:
            checks.real("min_confidence", self._least, 0, 1)
        if schedule is not None:
            schedule = checked_schedule(schedule, MAX_LIST_SIZE)
        self.plan = inner.plan(code, _checked_list_size(list_size, schedule, code), **keywords)

        longest = self.plan.list_size
        self.list_sizes = (*(1 << i for i in range((longest - 1).bit_length())), longest)
        self.schedule: tuple[int, ...] = (longest,)
        if variant == registry.ADAPTIVE and self.has_crc:
            self.schedule = schedule or _default_schedule(self.list_sizes, mother_of(code))
        self.engine_name = engine_name(self._sized_plan(longest), self._wanted_engine)
        self._engines: dict[int, Any] = {}
        for size in self.schedule:
            self._engine(size)

        self.n, self.k, self.any_scale = code.n, code.k, self.plan.any_scale
        self._plain = self._embedding.is_identity
        self.takes_hints = self.plan.table is not None  # ebn0 and sent
        self._short_ways: dict[tuple[int, ...], Schedule | None] = {}
        if self._least is not None:
            self._soft = self.soft_output

    def decode(
        self, llrs: NDArray, sizes: Sequence[int], ebn0: ArrayLike | None, sent: ArrayLike | None
    ) -> tuple[Outputs, NDArray[np.int64]]:
        """The engines' own arrays for (frames, n) LLRs, and each frame's last list size."""
        if self._least is not None:
            out, last_sizes = self._decode_in_chunks(self._frames(llrs, ebn0, sent), sizes)
            out.confidence = self._soft.judge(llrs, out.bits, with_bits=False)[0]
            out.crc_ok &= out.confidence >= self._least
            return out, last_sizes
        if len(llrs) == 1 and (short_way := self.short_way(tuple(sizes))):
            out = blank_outputs(1, self.k)
            if size := short_way.fill(llrs, ebn0, out):
                return out, np.array((size,), np.int64)
        if self._plain and inputs.engine_ready(llrs) and not self.plan.needs_sent:
            table = self._table(self._frames(llrs, ebn0, sent)) if self.takes_hints else None
            return self._run_passes(llrs, sizes, self.k, table)
        return self._decode_in_chunks(self._frames(llrs, ebn0, sent), sizes)

    def short_way(self, sizes: tuple[int, ...]) -> "Schedule | None":
        """What decodes a lone frame quickly, if anything does."""
        if sizes not in self._short_ways:
            engines = [self._engines.get(size) or self._engine(size) for size in sizes]
            is_plain = self._plain and self._least is None
            self._short_ways[sizes] = compiled_schedule(self.plan, engines) if is_plain else None
        return self._short_ways[sizes]

    @cached_property
    def soft_output(self) -> SoftOutput:
        return SoftOutput(self.code, self.plan.list_size)

    def candidates(
        self,
        llrs: NDArray,
        ebn0: ArrayLike | None,
        sent: ArrayLike | None,
        out: Outputs,
        sizes: NDArray,
    ) -> Candidates:
        """Runs each frame's last pass again, so that no other call pays for keeping the lists."""
        frames, longest, soft = (
            self._frames(llrs, ebn0, sent),
            self.plan.list_size,
            self.soft_output,
        )
        shape = len(llrs), longest
        found = Candidates(
            np.zeros((*shape, self.k), np.uint8), np.full(shape, np.inf), np.zeros(shape, bool)
        )
        for size in np.unique(sizes).tolist():
            engine, alike = self._engines[size], np.flatnonzero(sizes == size)
            for rows in map(alike.__getitem__, soft.chunks(len(alike), size)):
                chunk: list[Any] = [None if field is None else field[rows] for field in frames]
                blocks, table = self._prepared(Frames(*chunk), engine)
                if self.plan.attempts:
                    lists = (
                        self._embedding.mother_codewords(out.bits[rows])[:, None],
                        out.crc_ok[rows],
                    )
                else:
                    lists = engine.lists(blocks, table if size > 1 else None)
                part = soft.candidates(blocks, *lists, out.bits[rows], self.plan.exact)
                for name, values in vars(part).items():
                    getattr(found, name)[rows, :size] = values
        return found

    def trace(self, batch: NDArray, ebn0: ArrayLike | None, sent: ArrayLike | None) -> Trace:
        if self.plan.attempts:
            raise ValueError("sc-flip has no list to trace: trace sc instead")
        engines = [build_engine(self._sized_plan(size), "reference") for size in self.schedule]
        blocks, table = self._prepared(self._frames(batch, ebn0, sent), engines[-1])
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

    def _frames(self, batch: NDArray, ebn0: ArrayLike | None, sent: ArrayLike | None) -> Frames:
        if not self.takes_hints:
            return Frames(batch, None, None)
        if self.plan.needs_sent and sent is None:
            raise ValueError(f"{self._inner} needs the sent payloads: decode(llrs, sent=payloads)")
        ebn0 = self.plan.ebn0_db if ebn0 is None else ebn0
        return Frames(
            batch,
            None if ebn0 is None else inputs.checked_ebn0(ebn0, len(batch)),
            None if sent is None else inputs.checked_sent(sent, len(batch), self.k),
        )

    def _prepared(self, frames: Frames, engine: Any) -> tuple[NDArray, Table | None]:
        """The mother code's blocks as the engines take them, and the rules' table."""
        llrs = inputs.for_engines(frames.llrs, self.any_scale)
        if not self._plain:
            llrs = inputs.for_engines(self._embedding.to_mother(llrs), self.any_scale)
        ebn0_db = frames.ebn0_db
        if ebn0_db is not None and len(llrs) > len(ebn0_db):
            ebn0_db = ebn0_db.repeat(len(llrs) // len(ebn0_db))
        # The genie must know where this engine errs, which its rounding decides too.
        seen = engine.as_seen(llrs) if self.plan.needs_sent else llrs
        return llrs, self._table(Frames(seen, ebn0_db, frames.sent))

    def _table(self, frames: Frames) -> Table | None:
        return self.plan.table and checked_table(self.plan.table(frames), *frames.llrs.shape)

    def _decode_in_chunks(self, frames: Frames, sizes: Sequence[int]) -> tuple[Outputs, NDArray]:
        count = len(frames.llrs)
        step = max(8, _CHUNK_LLRS // max(self.n, self.plan.mother.n))
        if 0 < count <= step:
            return self._decode_chunk(frames, sizes)
        out, last_sizes = blank_outputs(count, self.k), np.empty(count, np.int64)
        for first in range(0, count, step):
            rows = slice(first, first + step)
            chunk: list[Any] = [None if field is None else field[rows] for field in frames]
            part, last_sizes[rows] = self._decode_chunk(Frames(*chunk), sizes)
            out.bits[rows], out.crc_ok[rows] = part.bits, part.crc_ok
            out.counters[rows] = part.counters
        return out, last_sizes

    def _decode_chunk(self, frames: Frames, sizes: Sequence[int]) -> tuple[Outputs, NDArray]:
        blocks, table = self._prepared(
            frames, self._engines.get(sizes[-1]) or self._engine(sizes[-1])
        )
        width = len(self.plan.mother.payload_positions)
        out, last_sizes = self._run_passes(blocks, sizes, width, table)
        if self._plain:
            return out, last_sizes
        count = len(frames.llrs)
        if len(blocks) > count:
            out.crc_ok = np.logical_and.reduce(out.crc_ok.reshape(count, -1), axis=1)
            out.counters = _added(out.counters.reshape(count, -1))
            last_sizes = last_sizes.reshape(count, -1).max(axis=1)
        out.bits = self._embedding.from_mother(out.bits)
        return out, last_sizes

    def _run_passes(
        self, llrs: NDArray, sizes: Sequence[int], width: int, table: Table | None
    ) -> tuple[Outputs, NDArray[np.int64]]:
        out, last_sizes = blank_outputs(len(llrs), width), np.empty(len(llrs), np.int64)
        rows = None
        for size in sizes:
            engine = self._engines.get(size) or self._engine(size)
            if table is None or size == 1:
                engine.decode(llrs, rows, out)
            else:
                engine.decode(llrs, rows, out, table)
            decoded = slice(None) if rows is None else rows
            last_sizes[decoded] = size
            if self.plan.fixed_cycles:
                out.counters["pss_cycles"][decoded] += self.plan.fixed_cycles
            if size == sizes[-1] or np.count_nonzero(out.crc_ok) == len(llrs):
                break
            rows = (~out.crc_ok).nonzero()[0]
        return out, last_sizes

    def _engine(self, size: int) -> Any:
        plan = self._sized_plan(size)
        engine = self._engines[size] = build_engine(plan, engine_name(plan, self._wanted_engine))
        return engine

    def _sized_plan(self, size: int) -> Plan:
        plan = self.plan
        if size > 1 or plan.attempts:
            return replace(plan, list_size=size)
        return Plan(plan.code, 1, plan.exact, plan.fast_nodes, plan.early_exit)  # any variant is SC


def _default_schedule(sizes: tuple[int, ...], code: MotherCode) -> tuple[int, ...]:
    """A short list's wrong word passes a short CRC too often to stop at it."""
    crc_bits = len(code.checks)
    return sizes if crc_bits >= 16 else sizes[-3:] if crc_bits >= TRUSTED_CRC_BITS else sizes[-1:]


def _added(counters: NDArray[np.void]) -> NDArray[np.void]:
    """(frames, blocks) counters to each frame's. Counts of paths describe one list at a time."""
    total = np.empty(len(counters), COUNTERS)
    for name in COUNTERS.names or ():
        combine: Any = {"peak_paths": np.max, "mean_paths": np.mean}.get(name, np.sum)
        total[name] = combine(counters[name], axis=1)
    return total


def checked_schedule(schedule: object, longest: int) -> tuple[int, ...]:
    if isinstance(schedule, str | bytes) or not isinstance(schedule, Iterable):
        raise TypeError(f"schedule must be a list of list sizes, such as [1, 8], not {schedule!r}")
    sizes = tuple(checks.integer("each size in schedule", size, 1, longest) for size in schedule)
    if not sizes or any(first >= second for first, second in pairwise(sizes)):
        raise ValueError(f"schedule must hold rising list sizes, such as [1, 8], not {list(sizes)}")
    return sizes


def _checked_list_size(size: object, schedule: tuple[int, ...] | None, code: Code) -> int:
    if size is None:
        size = schedule[-1] if schedule else DEFAULT_LIST_SIZE
    size = checks.integer("list_size", size, 1, MAX_LIST_SIZE)
    if schedule and schedule[-1] != size:
        raise ValueError(f"schedule must end at list_size={size}, not at {schedule[-1]}")
    if size * mother_of(code).n > MAX_LIST_BITS:
        raise ValueError(
            f"list_size must be at most {MAX_LIST_BITS // mother_of(code).n} for a code of "
            f"{mother_of(code).n} bits, not {size}"
        )
    return size
