"""The reference engine: runs any plan, rules in Python included. Importing it loads numba."""

import math
import re
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from polarsdr.code.tree import terminal_nodes
from polarsdr.decoders.plan import PATH, Plan, Rule, Step, Table
from polarsdr.decoders.reference.tree_walk import Record, Setup, Slots, compiled, walk
from polarsdr.decoders.result import COUNTERS, Outputs, Trace

# Far above any float32, so that it stands for infinity, yet sums of it stay finite.
_CERTAIN = 1e200
_STEP = numba.typeof(Step(0, 0, 1, np.zeros(1, np.float32), np.zeros(1)))
_RULE = numba.void(numba.from_dtype(PATH)[::1], _STEP, numba.float64)


def _no_rule(paths: Any, step: Step, value: float) -> None:
    pass


@cache
def _compiled_rule(function: Callable[..., None]) -> Any:
    function = getattr(function, "py_func", function)
    if str(function.__module__).startswith("polarsdr."):
        return compiled(function, _RULE)
    try:
        return numba.njit(_RULE, boundscheck=True)(function)
    except Exception as error:  # not all of numba's refusals are a NumbaError
        raise ValueError(f"numba cannot compile the rule {_fault(function, error)}") from error


def _fault(function: Callable[..., None], error: Exception) -> str:
    """The rule, and the gist of numba's long message."""
    text = re.sub(r"\x1b\[[\d;]*m|Failed in nopython mode pipeline.*", "", str(error))
    cause = " ".join(text.strip().partition("\n\n")[0].partition("\nDuring:")[0].split())
    if not isinstance(error, numba.NumbaError):
        cause = f"{type(error).__name__}: {cause}"
    return f"{getattr(function, '__name__', function)}: {cause}"


@cache
def _compiled_walk(*arrays: Any) -> Any:
    # Rules go in as function pointers, so that one compilation of the walk serves them all.
    return compiled(walk, (*arrays, *[numba.types.FunctionType(_RULE)] * 3))


def _frames_entries(table: Table, frame: int) -> NDArray[np.float32]:
    fraction, row = math.modf(0 if table.rows is None else table.rows[frame])
    below = table.entries[int(row)]
    if not fraction:
        return below.copy()
    return below + np.float32(fraction) * (table.entries[int(row) + 1] - below)


class ReferenceEngine:
    def __init__(self, plan: Plan) -> None:
        self._mother = mother = plan.mother
        rules = [rule or Rule(_no_rule) for rule in plan.rules]
        parity_terms = np.zeros((len(mother.parity_bits), mother.n), np.uint8)
        for terms, position in zip(parity_terms, sorted(mother.parity_bits), strict=True):
            terms[mother.parity_bits[position]] = 1
        self._setup = Setup(
            np.array(terminal_nodes(mother, plan.fast_nodes), np.int64),
            parity_terms,
            np.array(mother.checks, np.uint8, order="C"),
            np.array(mother.check_values, np.uint8),
            mother.systematic,
            plan.list_size,
            plan.exact,
            plan.flip_limit,
            plan.flips_in_order,
            plan.early_exit and not plan.flips_in_order,
            plan.flips_take_cycles,
            np.ones(mother.n, bool) if plan.may_split is None else np.array(plan.may_split, bool),
            np.array([rule.value for rule in rules], np.float64),
        )
        self._rules = [_compiled_rule(rule.function) for rule in rules]
        arrays = np.zeros(1), np.zeros(1, np.float32), self._setup, self._slots(), self._record()
        self._walk = _compiled_walk(*map(numba.typeof, arrays))

    def decode(
        self,
        llrs: NDArray,
        rows: NDArray[np.intp] | None,
        out: Outputs,
        table: Table | None = None,
    ) -> None:
        slots = self._slots()
        for row in range(len(llrs)) if rows is None else rows:
            record = self._record()._replace(counters=out.counters[row : row + 1])
            out.crc_ok[row] = self._run(llrs, row, table, slots, record)
            out.bits[row] = record.word[self._mother.payload_positions]
            record.counters["mean_paths"] += record.live_paths[self._mother.unfrozen].mean()

    def trace(self, llrs: NDArray, row: int, table: Table | None, out: Trace) -> bool:
        """Fill this row of `out`, and return the frame's verdict."""
        record = self._record()
        valid = self._run(llrs, row, table, self._slots(), record)
        out.live_paths[row], out.splits[row] = record.live_paths, record.splits
        return valid

    def _run(
        self, llrs: NDArray, row: int, table: Table | None, slots: Slots, record: Record
    ) -> bool:
        frame = np.nan_to_num(llrs[row].astype(np.float64), posinf=_CERTAIN, neginf=-_CERTAIN)
        entries = np.zeros(len(frame), np.float32) if table is None else _frames_entries(table, row)
        valid = self._walk(frame, entries, self._setup, slots, record, *self._rules)
        return bool(valid and frame.any())

    def _slots(self) -> Slots:
        size, n = self._setup.list_size, self._mother.n
        bits = np.zeros((2, size, n), np.uint8)
        flip_order = np.zeros((size, min(n, self._setup.flip_limit)), np.int32)
        return Slots(np.zeros((size, 2 * n)), bits[0], bits[1], flip_order)

    def _record(self) -> Record:
        n = self._mother.n
        return Record(np.zeros(n, np.uint8), np.zeros(1, COUNTERS), *np.zeros((2, n), np.int64))
