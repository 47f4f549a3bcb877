"""Compiles a plan into the tables that the lane kernel runs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from polarsdr.code.tree import NodeKind
from polarsdr.decoders.lanes.fixed_counters import fixed_counters, updates_by_position
from polarsdr.decoders.lanes.program_layout import (
    WIDEST,
    Decision,
    KernelRule,
    Settings,
    TreeSegment,
)
from polarsdr.decoders.lanes.readout import readout_tables
from polarsdr.decoders.lanes.tree_ops import Subtree, TreeOps
from polarsdr.decoders.plan import Plan, Rule

# The integer that a frame's typical |LLR| is scaled to, at rates of 1/2 or more, and its lower
# limit. Lower rates get less, since each decision adds up more LLRs. A higher value rounds more
# finely, but reaches the kernel's cap on metrics sooner.
_TYPICAL, _LEAST_TYPICAL = 27.0, 4.0
_SHORT = 256  # up to this length, SC's sums stay small at any rate
_EXACT_GAIN = 2  # exact arithmetic's corrections are small, and need finer steps


@dataclass(frozen=True)
class Program:
    """The tables that the lane kernel runs, laid out as program_layout.py and `Readout` say.

    `n` may exceed the code's length. The code then takes the last positions, after erasures.
    """

    n: int
    unfrozen: int
    columns: NDArray[np.intp]  # the positions of u whose entries of a table the rules read
    settings: bytes
    fixed_counters: bytes
    ops: bytes
    feeds: bytes
    segments: bytes
    decisions: bytes
    run_counts: bytes
    bit_runs: bytes
    check_masks: bytes
    check_values: bytes


def kernel_rule(rule: Rule | None, stage: str) -> KernelRule | None:
    """Return the kernel's number for a built-in rule of this `stage`, or None for any other."""
    if rule is None:
        return KernelRule.NO_RULE
    name = getattr(rule.function, "__name__", "")
    if rule.function.__module__ != "polarsdr.decoders.rules" or not name.startswith(stage):
        return None
    return KernelRule[name.upper()]


def is_masked(plan: Plan) -> bool:
    """Whether lanes can be dead. If not, the list doubles until it is full, and stays so."""
    size = plan.list_size
    return any(plan.rules) or plan.may_split is not None or size & size - 1 > 0 or size > WIDEST


def compile_program(plan: Plan, largest_segment: int | None) -> Program:
    """Compile the plan in segments of `largest_segment` bits, or as one segment for None.

    A long list's last segment is always the whole tree, for the long walker.
    """
    mother, tree = plan.mother, TreeOps(plan, is_masked(plan))
    subtrees = tree.subtrees(largest_segment)
    shares_columns = plan.list_size > WIDEST and largest_segment is not None
    if shares_columns:
        subtrees += tree.subtrees(None)
    segments = np.zeros(len(subtrees), TreeSegment)
    ops, decisions, columns = bytearray(), [np.zeros(0, Decision)], list[int]()
    updates_before = np.r_[np.zeros(tree.padding + 1, int), updates_by_position(plan).cumsum()]
    decided = 0
    for segment, subtree in zip(segments, subtrees, strict=True):
        end = subtree.start + subtree.size
        segment["start"], segment["size"] = subtree.start, subtree.size
        segment["clamps"], segment["op"] = subtree.clamps, len(ops)
        ops += bytes(subtree.ops)
        if not is_masked(plan):
            continue
        if shares_columns and subtree.size == tree.n:
            first_column = 0
        else:
            first_column, own = len(columns), list(_columns(plan, subtree, tree.padding))
            columns += own + own[-1:] * (-len(own) % 8)  # the kernel transposes 8 columns at a time
        listed = _decisions(plan, subtree, tree.padding, columns[first_column:], updates_before)
        ahead = listed["updates_ahead"][:1].sum()
        segment["early_updates"] = updates_before[end] - updates_before[subtree.start] - int(ahead)
        segment["decision"], segment["decisions"] = decided, len(listed)
        segment["column"], segment["columns"] = first_column, len(columns) - first_column
        decisions.append(listed)
        decided += len(listed)
    return Program(
        n=tree.n,
        unfrozen=len(mother.unfrozen),
        columns=np.array(columns, np.intp),
        settings=bytes(_settings(plan, tree.n)),
        fixed_counters=fixed_counters(plan, is_masked(plan)),
        ops=bytes(ops),
        feeds=np.array(tree.feeds, np.uint16).tobytes(),
        segments=segments.tobytes(),
        decisions=b"".join(each.tobytes() for each in decisions),
        **readout_tables(mother, tree.padding),
    )


def _columns(plan: Plan, subtree: Subtree, padding: int) -> Iterator[int]:
    """Yield the positions of u at which the subtree's rules read the table."""
    each_step = kernel_rule(plan.trim, "trim") == KernelRule.TRIM_SMALL_SHARES
    if each_step or kernel_rule(plan.gate, "gate") == KernelRule.GATE_BY_TABLE:
        for first, bits in subtree.decisions:
            steps = min(bits, plan.flip_limit) if each_step else 1
            yield from range(first - padding, first - padding + steps)


def _decisions(
    plan: Plan, subtree: Subtree, padding: int, columns: list[int], updates_before: NDArray
) -> NDArray[np.void]:
    """Return a `Decision` record for each Rep and Rate-1 node of the subtree."""
    firsts, bits = np.array(subtree.decisions, np.intp).reshape(-1, 2).T
    listed = np.zeros(len(firsts), Decision)
    positions = firsts - padding
    listed["column"] = np.searchsorted(columns, positions)
    listed["ordinal"] = np.searchsorted(plan.mother.unfrozen, positions) + 1
    listed["updates_ahead"] = (
        updates_before[subtree.start + subtree.size] - updates_before[firsts + 1]
    )
    listed["bits_ahead"] = bits[::-1].cumsum()[::-1]
    listed["may_split"] = plan.may_split is None or np.asarray(plan.may_split, bool)[positions]
    is_timed = np.ones(plan.mother.n, np.bool_)
    for kind, start, size in plan.nodes:
        is_timed[start + size - 1] = kind != NodeKind.REP or size == 1
    listed["timed"] = is_timed[positions]
    return listed


def _settings(plan: Plan, n: int) -> Settings:
    mother = plan.mother
    rate = len(mother.unfrozen) / mother.n
    if plan.list_size == 1 and n <= _SHORT:  # it sorts no costs, and its sums stay small
        rate = 1
    typical = max(_TYPICAL * math.sqrt(min(2 * rate, 1)), _LEAST_TYPICAL)
    if plan.exact:
        typical *= _EXACT_GAIN
    stages = dict(zip(("gate", "filter", "trim"), plan.rules, strict=True))
    return Settings(
        n=n,
        k=len(mother.payload_positions),
        systematic=mother.systematic,
        typical=typical,
        tolerated_zeros=int(min(mother.n / typical, (mother.n - len(mother.unfrozen)) / 4)),
        is_punctured_or_shortened=mother.repeats is not None
        and bool(np.isin(mother.repeats, (0, np.inf)).any()),
        list_size=plan.list_size,
        max_flips=plan.flip_limit,
        flips_in_order=plan.flips_in_order,
        flips_take_cycles=plan.flips_take_cycles,
        early_exit=plan.early_exit and not plan.flips_in_order,
        exact=plan.exact,
        parity_words=-(-len(mother.parity_bits) // 16),
        masked=is_masked(plan),
        stays_full=not (plan.filter or plan.trim)
        and kernel_rule(plan.gate, "gate") in (KernelRule.NO_RULE, KernelRule.GATE_ALL_OR_NONE),
        has_no_rules=not any(plan.rules) and plan.may_split is None,
        **{stage: kernel_rule(rule, stage) for stage, rule in stages.items()},
        **{f"{stage}_value": rule.value for stage, rule in stages.items() if rule},
    )
