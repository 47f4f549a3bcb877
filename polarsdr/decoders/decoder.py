"""`Decoder`: a variant on a code, behind one method."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polarsdr import checks
from polarsdr.code.mother import Code
from polarsdr.decoders import inputs, registry
from polarsdr.decoders.engines import build_engine, engine_name
from polarsdr.decoders.plan import Frames, Plan, Table, checked_table
from polarsdr.decoders.result import COUNTERS, DecodeResult, Outputs, Trace, blank_outputs

DEFAULT_LIST_SIZE = 8
MAX_LIST_SIZE = 1024
MAX_LIST_BITS = 1 << 25  # list_size × n; the path engine takes 6 bytes for each
_CHUNK_LLRS = 1 << 17  # converted at a time: few enough to stay in the cache


class Decoder:
    """Decodes frames of `code` with the named variant, whose parameters are keywords.

    `polarsdr decoders` lists the variants and their keywords. One decoder may serve several
    threads at once, and pickles as its arguments.

    >>> from polarsdr import PolarCode
    >>> code = PolarCode(8, 4, crc=None, info_positions=[3, 5, 6, 7])
    >>> Decoder(code, "fast-sscl", list_size=4).decode([-3, 2, -4, 1, -1, -2, 3, -5]).bits
    array([1, 0, 1, 1], dtype=uint8)
    """

    def __init__(self, code: Code, variant: str = registry.ADAPTIVE, **keywords: Any) -> None:
        if not isinstance(code, Code):
            raise TypeError(f"code must be a PolarCode or a code of polarsdr.nr, not {code!r}")
        registry.check_keywords(variant, keywords)
        self._code, self._variant, self._keywords = code, variant, dict(keywords)
        inner = registry.list_variant(variant, keywords)
        self._inner = inner.name
        keywords.pop("inner", None)
        schedule, list_size = keywords.pop("schedule", None), keywords.pop("list_size", None)
        self._wanted_engine = keywords.pop("engine", None)
        if schedule is not None:
            schedule = _checked_schedule(schedule, MAX_LIST_SIZE)
        self._plan = inner.plan(code, _checked_list_size(list_size, schedule, code), **keywords)

        longest = self._plan.list_size
        self._list_sizes = (*(1 << i for i in range((longest - 1).bit_length())), longest)
        self._schedule: tuple[int, ...] = (longest,)
        if variant == registry.ADAPTIVE and len(code._mother.checks):
            self._schedule = schedule or self._list_sizes
        self._engine_name = engine_name(self._sized_plan(longest), self._wanted_engine)
        self._engines: dict[int, Any] = {}
        for size in self._schedule:
            self._engine(size)

        self._n, self._k, self._any_scale = code.n, code.k, self._plan.any_scale
        self._plain = _is_its_own_mother(code)
        self._takes_hints = self._plan.table is not None  # ebn0 and sent
        self._direct = self._plain and not self._takes_hints
        counters = COUNTERS.names or ()
        self._stats = counters if self._plan.fixed_cycles else counters[:-1]

    @property
    def code(self) -> Code:
        return self._code

    @property
    def variant(self) -> str:
        return self._variant

    @property
    def list_size(self) -> int:
        return self._plan.list_size

    @property
    def schedule(self) -> tuple[int, ...]:
        """The list sizes that `decode` tries in turn: only one, unless it is adaptive."""
        return self._schedule

    @property
    def list_sizes(self) -> tuple[int, ...]:
        """1, 2, 4, ... `list_size`: the sizes that `warm_up` prepares."""
        return self._list_sizes

    @property
    def engine(self) -> str:
        """The engine that runs the longest list."""
        return self._engine_name

    @property
    def needs_sent(self) -> bool:
        """Whether `decode` must be given the sent payloads, as the genie must."""
        return self._plan.needs_sent

    def __repr__(self) -> str:
        keywords = "".join(f", {name}={value!r}" for name, value in self._keywords.items())
        return f"Decoder({self._code!r}, {self._variant!r}{keywords})"

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Decoder, **self._keywords), (self._code, self._variant)

    def warm_up(self) -> None:
        """Build and run the engine for each of `list_sizes`, so that no later call waits."""
        llrs, sent = np.ones(self._n, np.float32), np.zeros(self._k, np.uint8)
        for size in {*self._list_sizes, *self._schedule}:
            self.decode(llrs, sent=sent, schedule=(size,))

    def decode(
        self,
        llrs: ArrayLike,
        *,
        ebn0: ArrayLike | None = None,
        sent: ArrayLike | None = None,
        schedule: Sequence[int] | None = None,
    ) -> DecodeResult:
        """Decode (n,) or (frames, n) LLRs. A positive LLR means 0, and NaN an erasure.

        `ebn0` is the channel's now, in dB, for all frames or for each: thresholds that depend on
        it follow. `sent` holds the true payloads, for the genie. `schedule` replaces the
        decoder's own for this call, with rising list sizes up to `list_size`.
        """
        array = inputs.checked_llrs(llrs, self._n)
        batch = array if array.ndim == 2 else array[None]
        sizes = self._schedule if schedule is None else _checked_schedule(schedule, self.list_size)
        if self._direct and array.ndim == 1:
            return self._decode_one(inputs.for_engines(batch, self._any_scale), sizes)
        out, last_sizes = self._decode_batch(batch, sizes, ebn0, sent)
        if array.ndim == 1:
            return self._only_frame(out, last_sizes.item())
        stats = {name: out.counters[name] for name in self._stats}
        return DecodeResult(out.bits, out.crc_ok, stats, last_sizes)

    def trace(
        self, llrs: ArrayLike, *, ebn0: ArrayLike | None = None, sent: ArrayLike | None = None
    ) -> Trace:
        """The live paths and splits at each bit, in each frame's last pass.

        It takes what `decode` takes, and always runs on the reference engine.
        """
        array = inputs.checked_llrs(llrs, self._n)
        batch = array.reshape(-1, self._n)
        blocks, table = self._prepared(self._frames(batch, ebn0, sent))
        if len(blocks) > len(batch):
            raise ValueError(f"trace follows one block a frame, but {self._code!r} has more")
        trace = Trace(*np.zeros((2, *blocks.shape), np.int64))
        rows: Iterable[int] = range(len(blocks))
        for size in self._schedule:
            engine = build_engine(self._sized_plan(size), "reference")
            rows = [row for row in rows if not engine.trace(blocks, row, table, trace)]
        return trace if array.ndim == 2 else Trace(trace.live_paths[0], trace.splits[0])

    def _decode_batch(
        self, llrs: NDArray, sizes: Sequence[int], ebn0: ArrayLike | None, sent: ArrayLike | None
    ) -> tuple[Outputs, NDArray[np.int64]]:
        """The engines' own arrays for (frames, n) LLRs, and each frame's last list size."""
        if self._direct and inputs.engine_ready(llrs):
            return self._run_passes(llrs, sizes, self._k, None)
        return self._decode_in_chunks(self._frames(llrs, ebn0, sent), sizes)

    def _decode_one(self, llrs: NDArray, sizes: Sequence[int]) -> DecodeResult:
        """`_run_passes` without its arrays of rows and sizes, which cost one frame dearly."""
        out = blank_outputs(1, self._k)
        for size in sizes:
            (self._engines.get(size) or self._engine(size)).decode(llrs, None, out)
            if self._plan.fixed_cycles:
                out.counters["pss_cycles"] += self._plan.fixed_cycles
            if out.crc_ok[0]:
                break
        return self._only_frame(out, size)

    def _only_frame(self, out: Outputs, last_size: int) -> DecodeResult:
        stats = dict(zip(self._stats, out.counters.item()))  # noqa: B905 (strict= is slow)
        return DecodeResult(out.bits[0], out.crc_ok.item(), stats, last_size)

    def _frames(self, batch: NDArray, ebn0: ArrayLike | None, sent: ArrayLike | None) -> Frames:
        if not self._takes_hints:
            return Frames(batch, None, None)
        if self._plan.needs_sent and sent is None:
            raise ValueError(f"{self._inner} needs the sent payloads: decode(llrs, sent=payloads)")
        ebn0 = self._plan.ebn0_db if ebn0 is None else ebn0
        return Frames(
            batch,
            None if ebn0 is None else inputs.checked_ebn0(ebn0, len(batch)),
            None if sent is None else inputs.checked_sent(sent, len(batch), self._k),
        )

    def _prepared(self, frames: Frames) -> tuple[NDArray, Table | None]:
        """The mother code's blocks as the engines take them, and the rules' table."""
        llrs = inputs.for_engines(frames.llrs, self._any_scale)
        if not self._plain:
            llrs = inputs.for_engines(self._code._to_mother(llrs), self._any_scale)
        if self._plan.table is None:
            return llrs, None
        return llrs, checked_table(self._plan.table(frames._replace(llrs=llrs)), *llrs.shape)

    def _decode_in_chunks(self, frames: Frames, sizes: Sequence[int]) -> tuple[Outputs, NDArray]:
        count = len(frames.llrs)
        step = max(8, _CHUNK_LLRS // max(self._n, self._code._mother.n))
        if 0 < count <= step:
            return self._decode_chunk(frames, sizes)
        out, last_sizes = blank_outputs(count, self._k), np.empty(count, np.int64)
        for first in range(0, count, step):
            rows = slice(first, first + step)
            chunk: list[Any] = [None if field is None else field[rows] for field in frames]
            part, last_sizes[rows] = self._decode_chunk(Frames(*chunk), sizes)
            out.bits[rows], out.crc_ok[rows] = part.bits, part.crc_ok
            out.counters[rows] = part.counters
        return out, last_sizes

    def _decode_chunk(self, frames: Frames, sizes: Sequence[int]) -> tuple[Outputs, NDArray]:
        blocks, table = self._prepared(frames)
        width = len(self._code._mother.payload_positions)
        out, last_sizes = self._run_passes(blocks, sizes, width, table)
        if self._plain:
            return out, last_sizes
        count = len(frames.llrs)
        if len(blocks) > count:
            out.crc_ok = np.logical_and.reduce(out.crc_ok.reshape(count, -1), axis=1)
            out.counters = _added(out.counters.reshape(count, -1))
            last_sizes = last_sizes.reshape(count, -1).max(axis=1)
        out.bits = self._code._from_mother(out.bits)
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
            if self._plan.fixed_cycles:
                out.counters["pss_cycles"][decoded] += self._plan.fixed_cycles
            if size == sizes[-1] or np.count_nonzero(out.crc_ok) == len(llrs):
                break
            rows = (~out.crc_ok).nonzero()[0]
        return out, last_sizes

    def _engine(self, size: int) -> Any:
        plan = self._sized_plan(size)
        engine = self._engines[size] = build_engine(plan, engine_name(plan, self._wanted_engine))
        return engine

    def _sized_plan(self, size: int) -> Plan:
        plan = self._plan
        if size > 1:
            return replace(plan, list_size=size)
        return Plan(plan.code, 1, plan.exact, plan.fast_nodes, plan.early_exit)  # any variant is SC


def _is_its_own_mother(code: Code) -> bool:
    llrs, bits = np.ones((1, code.n), np.float32), np.zeros((1, code.k), np.uint8)
    return code._to_mother(llrs) is llrs and code._from_mother(bits) is bits


def _added(counters: NDArray[np.void]) -> NDArray[np.void]:
    """(frames, blocks) counters to each frame's. Counts of paths describe one list at a time."""
    total = np.empty(len(counters), COUNTERS)
    for name in COUNTERS.names or ():
        combine: Any = {"peak_paths": np.max, "mean_paths": np.mean}.get(name, np.sum)
        total[name] = combine(counters[name], axis=1)
    return total


def _checked_schedule(schedule: object, longest: int) -> tuple[int, ...]:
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
    if size * code._mother.n > MAX_LIST_BITS:
        raise ValueError(
            f"list_size must be at most {MAX_LIST_BITS // code._mother.n} for a code of "
            f"{code._mother.n} bits, not {size}"
        )
    return size
