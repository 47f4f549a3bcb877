"""The path engine: decodes one frame at a time, at a cost in step with its live paths."""

import numpy as np
from numpy.typing import NDArray

from polarsdr.base.isa import load
from polarsdr.code.bits import pack_words
from polarsdr.code.mother import MotherCode
from polarsdr.code.tree import terminal_nodes
from polarsdr.decoders import rules
from polarsdr.decoders.plan import Plan, Table
from polarsdr.decoders.result import Outputs, blank_outputs

# The gates, filters and trims that the kernel has, in the order of its enums.
_KERNEL_RULES = (
    (None, rules.gate_by_table, rules.gate_all_or_none, rules.gate_near_best),
    (None, rules.filter_near_best, rules.filter_long_runs, rules.filter_few_splits),
    (None, rules.trim_small_shares, rules.trim_within_budget),
)
_MAX_PARITY_BITS = 64


def paths_serve(plan: Plan) -> bool:
    stages = zip(plan.rules, _KERNEL_RULES, strict=True)
    known = all(rule is None or rule.function in functions for rule, functions in stages)
    # A negative distance would empty the list, which only the reference engine checks for.
    safe = all(rule is None or rule.value >= 0 for rule in plan.rules)
    return known and safe and len(plan.mother.parity_bits) <= _MAX_PARITY_BITS


class PathEngine:
    """At bit level it still takes a node whole wherever that decides just as its bits would.

    Its counters are those of the bit-level decoder all the same.
    """

    def __init__(self, plan: Plan) -> None:
        self._mother = mother = plan.mother
        self._no_table = Table(np.zeros((1, mother.n), np.float32))
        stages = zip(plan.rules, _KERNEL_RULES, strict=True)
        may_split = np.ones(mother.n, np.bool_) if plan.may_split is None else plan.may_split
        self._kernel = load("decoders.paths.path_kernel").Kernel(
            plan=plan,
            rules=[
                (known.index(rule.function), rule.value) if rule else (0, 0.0)
                for rule, known in stages
            ],
            nodes=np.array(terminal_nodes(mother, fast=True), np.int32),
            may_split=np.array(may_split, np.bool_).reshape(mother.n).view(np.uint8),
            parity_feeds=_parity_feeds(mother),
            checks=np.ascontiguousarray(pack_words(mother.checks).T),
            check_values=np.array(mother.check_values, np.uint8),
            payload_positions=mother.payload_positions.astype(np.int32),
        )

    def decode(
        self,
        llrs: NDArray,
        rows: NDArray[np.intp] | None,
        out: Outputs,
        table: Table | None = None,
    ) -> None:
        table = table or self._no_table
        self._kernel.decode(llrs, rows, *table, out.bits, out.crc_ok, out.counters, None)

    def surprises(self, llrs: NDArray) -> tuple[Outputs, NDArray[np.float32]]:
        """Decode, and give −ln of the chosen path's share of the list at each step it took."""
        out = blank_outputs(len(llrs), len(self._mother.payload_positions))
        found = np.zeros(llrs.shape, np.float32)
        self._kernel.decode(llrs, None, *self._no_table, out.bits, out.crc_ok, out.counters, found)
        return out, found


def _parity_feeds(mother: MotherCode) -> NDArray[np.uint64]:
    """For each bit of u, a mask of the dynamic frozen bits that sum it."""
    feeds = np.zeros(mother.n, np.uint64)
    for index, position in enumerate(sorted(mother.parity_bits)):
        feeds[mother.parity_bits[position]] |= np.uint64(1 << index)
    return feeds
