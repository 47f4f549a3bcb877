"""The lane engine: decodes in 16-bit integers, with the paths of several frames in one vector."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.base.isa import active_isa, load
from polarsdr.decoders.lanes.erasures import erasure_test
from polarsdr.decoders.lanes.program import compile_program, is_masked, kernel_rule
from polarsdr.decoders.lanes.program_layout import (
    LONGEST_LIST,
    MOST_PARITY_WORDS,
    PAIRED_WIDTHS,
    WIDEST,
    WIDTHS,
    KernelRule,
)
from polarsdr.decoders.lanes.uneven import try_other_scales
from polarsdr.decoders.plan import Plan, StandingTable, Table
from polarsdr.decoders.result import Outputs, blank_outputs

if TYPE_CHECKING:
    from polarsdr.decoders.lanes.lane_kernel import Kernel

MAX_LENGTH = 1 << 16
# Below this rate, decisions add up so many weak LLRs that their costs outgrow the sort keys.
_LOWEST_LIST_RATE = 1 / 128
_LONGEST_WHOLE_MASKED = 4096  # beyond it, a lane's count of LLR updates could overflow
_SEGMENT = 128  # bits of u between regroupings
_FRAMES_ALONE = 4  # so few frames of SC are quicker one by one
_MOSTLY_FULL = 0.52
_LARGEST_ENTRY = 1e30  # stands for infinity in a table, and can be interpolated


def obstacle(plan: Plan) -> str | None:
    """Why this engine cannot run the plan."""
    mother, size = plan.mother, plan.list_size
    rules = [
        kernel_rule(*pair) for pair in zip(plan.rules, ("gate", "filter", "trim"), strict=True)
    ]
    # A negative distance would empty the list, which only the reference engine checks for.
    if None in rules or not all(rule.value >= 0 for rule in plan.rules if rule):
        return "runs only the built-in rules, with values of 0 or more"
    if rules[2] == KernelRule.TRIM_WITHIN_BUDGET and plan.table:
        return "has no bound on descendants"
    if plan.needs_sent and plan.exact:
        return "rounds exact arithmetic otherwise than the genie does"
    fits = size <= LONGEST_LIST and mother.n <= MAX_LENGTH
    fits &= size == 1 or len(mother.unfrozen) >= _LOWEST_LIST_RATE * mother.n
    if mother.parity_bits:
        fits &= size > WIDEST or _fits_whole(plan)
        fits &= len(mother.parity_bits) <= 16 * MOST_PARITY_WORDS
    return None if fits else f"cannot run a list of {size} on {plan.code!r}"


class LaneEngine:
    """Whole frames suit lists that are mostly full. Segments suit short lists and small batches.

    Both give the same results, so the choice between them affects only the time.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.build = load("decoders.lanes.lane_kernel")
        runs = _runs(plan)
        self._thins = _thins(plan)
        self._for_few, self._for_full = runs[0], runs[-1]
        self._for_many = self._for_few if self._thins else self._for_full
        self._most_few = _FRAMES_ALONE
        if 1 < plan.list_size <= WIDEST:
            self._most_few = _walkers(_width(plan))[0].FRAMES_AT_ONCE
        self.padding = runs[0].program.n - plan.mother.n

    def decode(
        self, llrs: NDArray, rows: NDArray[np.intp] | None, out: Outputs, table: Table | None = None
    ) -> None:
        """Decode these rows (or all) of contiguous float32 or int8 LLRs, adding to the counters."""
        padded = self._padded(llrs) if self.padding else llrs
        is_few = len(llrs if rows is None else rows) <= self._most_few
        run = self._for_few if is_few else self._for_many
        if table is None:
            uneven = run.kernel.decode(padded, rows, out)
        else:
            uneven = run.kernel.decode(padded, rows, out, run.columns_of(table.entries), table.rows)
        if self._thins and not is_few:
            self._for_many = self._for_full if run.kernel.fill > _MOSTLY_FULL else self._for_few
        if uneven:
            again = partial(self._decode_at, table)
            try_other_scales(self._plan, llrs, np.array(uneven), out, again)

    def lists(self, llrs: NDArray, table: Table | None) -> tuple[NDArray[np.uint8], NDArray]:
        """Each frame's (list_size, n) codewords at the end, and how many of them are paths."""
        run, plan = self._for_many, self._plan
        packed = np.zeros((len(llrs), plan.list_size, run.program.n // 8), np.uint8)
        counts = np.zeros(len(llrs), np.int32)
        out = blank_outputs(len(llrs), len(plan.mother.payload_positions))
        entries, places = (run.columns_of(table.entries), table.rows) if table else (None, None)
        run.kernel.decode(self._padded(llrs), None, out, entries, places, None, (packed, counts))
        return np.unpackbits(packed, axis=2, bitorder="little")[:, :, self.padding :], counts

    def for_one_frame(self, table: StandingTable | None) -> tuple["Kernel", NDArray | None]:
        """The kernel, and its columns of the table."""
        return self._for_few.kernel, self._for_few.columns_of(
            table.entries
        ) if table and self._plan.table else None

    def as_seen(self, llrs: NDArray) -> NDArray[np.float32]:
        """The LLRs as this engine rounds them, each frame at a scale of its own."""
        padded = self._padded(llrs)
        integers = np.empty(padded.shape, np.int16)
        self._for_few.kernel.as_integers(padded, integers)
        return integers[:, self.padding :].astype(np.float32)

    def _decode_at(
        self, table: Table | None, llrs: NDArray, rows: NDArray[np.intp], levels: NDArray
    ) -> Outputs:
        out = blank_outputs(len(rows), len(self._plan.mother.payload_positions))
        entries = None if table is None else self._for_few.columns_of(table.entries)
        places = None if table is None or table.rows is None else table.rows[rows]
        self._for_few.kernel.decode(self._padded(llrs), None, out, entries, places, levels)
        return out

    def _padded(self, llrs: NDArray) -> NDArray:
        return np.concatenate([np.zeros((len(llrs), self.padding), llrs.dtype), llrs], axis=1)


class _Run:
    """A program in its kernel. With no walkers of a width, it takes the long one."""

    def __init__(self, plan: Plan, segment: int | None, walkers: list[tuple[Any, Any]]) -> None:
        self.program = compile_program(plan, segment)
        build = load("decoders.lanes.lane_kernel")
        long_walker = None if walkers else load("decoders.lanes.long_walker")
        erasures = erasure_test(plan.mother, build)
        self.kernel: Kernel = build.Kernel(self.program, walkers, erasures, long_walker)
        self._gathered: tuple[NDArray | None, NDArray] = None, np.empty(0)

    def columns_of(self, entries: NDArray[np.float32]) -> NDArray[np.float32]:
        """Entries that cannot change are gathered only once."""
        gathered, columns = self._gathered
        if gathered is not entries:
            columns = entries.take(self.program.columns, axis=1)
            columns = np.nan_to_num(columns.clip(-_LARGEST_ENTRY, _LARGEST_ENTRY), nan=-1)
            if not entries.flags.writeable:
                self._gathered = entries, columns
        return columns


def _runs(plan: Plan) -> list[_Run]:
    """The ways through the engine that suit this plan. Segments come before whole frames."""
    if plan.list_size > WIDEST:
        return [_Run(plan, None, [])]
    width = _width(plan)
    walkers = [_walkers(width)]
    if plan.mother.parity_bits:
        return [_Run(plan, None, walkers)]
    # A trim's sums round by the lanes that its paths are in, so it keeps to one of the two.
    whole = [_Run(plan, None, walkers)] if _fits_whole(plan) and not plan.trim else []
    if _thins(plan):
        # In a narrower width, the candidates must never be more than the list holds.
        widths = [each for each in WIDTHS if each <= plan.list_size / 2]
        # Pairs of registers would leave more lanes idle, and have rules act in more of them.
        walkers = [(_walkers(each)[0],) * 2 for each in (*widths, width)]
    return [_Run(plan, _SEGMENT if width > 1 or _thins(plan) else MAX_LENGTH, walkers), *whole]


def _width(plan: Plan) -> int:
    return next(width for width in WIDTHS if width >= plan.list_size)


def _thins(plan: Plan) -> bool:
    """Whether its rules leave the list mostly short, on a good channel."""
    gates = KernelRule.GATE_BY_TABLE, KernelRule.GATE_NEAR_BEST
    return bool(plan.filter or plan.trim) or kernel_rule(plan.gate, "gate") in gates


def _fits_whole(plan: Plan) -> bool:
    return plan.mother.n <= _LONGEST_WHOLE_MASKED or not is_masked(plan)


def _walkers(width: int) -> tuple[Any, Any]:
    """For a few frames and for many, since idle lanes cost as much as live ones."""
    name = f"decoders.lanes.lane_walker_{width}"
    if active_isa() != "avx512":
        return load(name), load(name)
    return load(name), load(f"{name}_paired" if width in PAIRED_WIDTHS else name)
