"""The lane engine: decodes in 16-bit integers, with the paths of several frames in one vector."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from polarsdr.base.isa import load
from polarsdr.decoders.lanes.erasures import erasure_test
from polarsdr.decoders.lanes.program import compile_program, kernel_rule
from polarsdr.decoders.lanes.program_layout import (
    LONGEST_LIST,
    MOST_PARITY_WORDS,
    WIDEST,
    KernelRule,
)
from polarsdr.decoders.lanes.wide_range import try_other_scales
from polarsdr.decoders.plan import ConstantTable, Plan, Table
from polarsdr.decoders.result import Outputs, blank_outputs
from polarsdr.decoders.routes import (
    MANY_FRAMES,
    MOSTLY_FULL,
    Route,
    choose_route,
    fits_whole,
    largest_segment,
    walkers,
)

if TYPE_CHECKING:
    from polarsdr.decoders.lanes.lane_kernel import Kernel

MAX_LENGTH = 1 << 16
# Below this rate, decisions add up so many weak LLRs that their costs outgrow the sort keys.
_LOWEST_LIST_RATE = 1 / 128
_LARGEST_ENTRY = 1e30  # stands for infinity in a table, and can be interpolated


def unsupported_reason(plan: Plan) -> str | None:
    """Return the reason why the lane engine cannot run the plan, or None if it can."""
    mother, size = plan.mother, plan.list_size
    rules = [
        kernel_rule(*pair) for pair in zip(plan.rules, ("gate", "filter", "trim"), strict=True)
    ]
    # A negative distance would empty the list, which only the reference engine checks for.
    values = [rule.value for rule in plan.rules if rule]
    if None in rules or not all(not isinstance(each, tuple) and each >= 0 for each in values):
        return "runs only the built-in rules, with values of 0 or more"
    if rules[2] == KernelRule.TRIM_WITHIN_BUDGET and plan.table:
        return "has no bound on descendants"
    if rules[2] == KernelRule.TRIM_SMALL_SHARES and _gate_margin(plan):
        return "cannot share a table between a trim and a gate with a margin"
    if plan.needs_sent and plan.exact:
        return "rounds exact arithmetic otherwise than the genie does"
    fits = size <= LONGEST_LIST and mother.n <= MAX_LENGTH
    fits &= size == 1 or len(mother.unfrozen) >= _LOWEST_LIST_RATE * mother.n
    if mother.parity_bits:
        fits &= size > WIDEST or fits_whole(plan)
        fits &= len(mother.parity_bits) <= 16 * MOST_PARITY_WORDS
    return None if fits else f"cannot run a list of {size} on {plan.code!r}"


class LaneEngine:
    """Runs a plan on the mother code's LLRs, with a kernel for each route that it can take."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._was_full = plan, False
        routes = {
            was_full: [choose_route(plan, frames, was_full) for frames in range(MANY_FRAMES + 1)]
            for was_full in (False, True)
        }
        runs = {route: _RouteKernel(plan, route) for route in {*routes[False], *routes[True]}}
        self._runs = {was_full: [runs[route] for route in row] for was_full, row in routes.items()}
        self._for_few = self._run_for(1)
        self.padding = self._for_few.program.n - plan.mother.n

    def decode(
        self, llrs: NDArray, rows: NDArray[np.intp] | None, out: Outputs, table: Table | None = None
    ) -> None:
        """Decode these rows (or all) of contiguous float32 or int8 LLRs, adding to the counters."""
        padded = self._padded(llrs) if self.padding else llrs
        count = len(llrs if rows is None else rows)
        run = self._run_for(count)
        if table is None:
            wide_range = run.kernel.decode(padded, rows, out)
        else:
            wide_range = run.kernel.decode(
                padded, rows, out, run.columns_of(table.entries), table.rows
            )
        if count >= MANY_FRAMES:
            self._was_full = run.kernel.fill > MOSTLY_FULL
        if wide_range:
            again = partial(self._decode_at, table)
            lists = partial(self._lists_at, table)
            try_other_scales(self._plan, llrs, np.array(wide_range), out, again, lists)

    def lists(self, llrs: NDArray, table: Table | None) -> tuple[NDArray[np.uint8], NDArray]:
        """Return the final (frames, list_size, n) codewords, and each frame's live path count."""
        run, plan = self._run_for(len(llrs)), self._plan
        packed = np.zeros((len(llrs), plan.list_size, run.program.n // 8), np.uint8)
        counts = np.zeros(len(llrs), np.int32)
        out = blank_outputs(len(llrs), len(plan.mother.payload_positions))
        entries, places = (run.columns_of(table.entries), table.rows) if table else (None, None)
        run.kernel.decode(self._padded(llrs), None, out, entries, places, None, (packed, counts))
        return np.unpackbits(packed, axis=2, bitorder="little")[:, :, self.padding :], counts

    def kernel_for(self, frames: int) -> "Kernel":
        """Return the kernel that suits a batch of `frames`."""
        return self._run_for(frames).kernel

    def for_one_frame(self, table: ConstantTable | None) -> tuple["Kernel", NDArray | None]:
        """Return the kernel that suits a single frame, and its columns of the table."""
        run = self._for_few
        return run.kernel, run.columns_of(table.entries) if table and self._plan.table else None

    def quantised_input(self, llrs: NDArray) -> NDArray[np.float32]:
        """Return (frames, n) LLRs as this engine quantises them, each frame at its own scale."""
        padded = self._padded(llrs)
        integers = np.empty(padded.shape, np.int16)
        self._for_few.kernel.as_integers(padded, integers)
        return integers[:, self.padding :].astype(np.float32)

    def _run_for(self, frames: int) -> "_RouteKernel":
        return self._runs[self._was_full][min(frames, MANY_FRAMES)]

    def _decode_at(
        self, table: Table | None, llrs: NDArray, rows: NDArray[np.intp], levels: NDArray
    ) -> Outputs:
        out = blank_outputs(len(rows), len(self._plan.mother.payload_positions))
        entries = None if table is None else self._for_few.columns_of(table.entries)
        places = None if table is None or table.rows is None else table.rows[rows]
        self._for_few.kernel.decode(self._padded(llrs), None, out, entries, places, levels)
        return out

    def _lists_at(
        self, table: Table | None, llrs: NDArray, rows: NDArray[np.intp]
    ) -> tuple[NDArray[np.uint8], NDArray]:
        if table is not None and table.rows is not None:
            table = Table(table.entries, table.rows[rows])
        return self.lists(llrs, table)

    def _padded(self, llrs: NDArray) -> NDArray:
        return np.concatenate([np.zeros((len(llrs), self.padding), llrs.dtype), llrs], axis=1)


class _RouteKernel:
    """The program and the kernel of one route."""

    def __init__(self, plan: Plan, route: Route) -> None:
        self.program = compile_program(plan, largest_segment(plan, route))
        build = load("decoders.lanes.lane_kernel")
        long_walker = load("decoders.lanes.long_walker") if plan.list_size > WIDEST else None
        erasures = erasure_test(plan.mother, build)
        self.kernel: Kernel = build.Kernel(
            self.program, walkers(plan, route), erasures, long_walker
        )
        self._margin = _gate_margin(plan)
        self._gathered: tuple[NDArray | None, NDArray] = None, np.empty(0)

    def columns_of(self, entries: NDArray[np.float32]) -> NDArray[np.float32]:
        """Return the columns of a table that the program reads. A read-only table's are cached."""
        gathered, columns = self._gathered
        if gathered is not entries:
            columns = entries.take(self.program.columns, axis=1) + np.float32(self._margin)
            columns = np.nan_to_num(columns.clip(-_LARGEST_ENTRY, _LARGEST_ENTRY), nan=-1)
            if not entries.flags.writeable:
                self._gathered = entries, columns
        return columns


def _gate_margin(plan: Plan) -> float:
    """Return the gate's margin, which is added to the table before the kernel caps it."""
    by_table = kernel_rule(plan.gate, "gate") == KernelRule.GATE_BY_TABLE
    return float(np.minimum(plan.gate.value, _LARGEST_ENTRY)) if plan.gate and by_table else 0.0
