"""Path-splitting selection: the list splits only where a first error is likely."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from polarsdr import checks
from polarsdr.code.mother import MotherCode
from polarsdr.code.tree import Kind, terminal_nodes
from polarsdr.decoders import rules
from polarsdr.decoders.plan import Frames, Plan, Rule
from polarsdr.decoders.registry import variant
from polarsdr.decoders.thresholds import threshold

_DEPTH = "the bits to try in each block of unfrozen bits (default 2, or 1 for lists up to 4)"


@variant("pss-ss", depth=_DEPTH)
def pss_ss(plan: Plan, depth: int | None = None) -> Plan:
    """Splits only in a fixed search set: the least reliable bits of each unfrozen block."""
    return _in_search_set(plan, depth, rep_cycles=2, rate1_cycles=1)


@variant(
    "pss-ds",
    depth=_DEPTH,
    theta="no path splits if any has an LLR above this (default 19 + 3 log2 list_size)",
)
def pss_ds(plan: Plan, depth: int | None = None, theta: float | None = None) -> Plan:
    """As pss-ss, but skips a split when some path is sure of the bit."""
    theta = 19 + 3 * math.log2(plan.list_size) if theta is None else threshold("theta", theta)
    plan = _in_search_set(plan, depth, rep_cycles=3, rate1_cycles=2)
    return replace(
        plan, gate=Rule(rules.gate_all_or_none, theta), flips_take_cycles=plan.fast_nodes
    )


@variant(
    "genie-scl",
    nodes=("bit",),
    corrections="how many of successive cancellation's wrong decisions to split at (default 4)",
)
def genie_scl(plan: Plan, corrections: int = 4) -> Plan:
    """A bound, which needs the sent payloads: splits only where successive cancellation errs."""
    tables = partial(_genie_tables, plan, checks.integer("corrections", corrections, 0))
    gate = Rule(rules.gate_by_table)
    return replace(plan, gate=gate, tables=tables, needs_sent=True, scale_free=True)


def search_set(mother: MotherCode, depth: int) -> NDArray[np.bool_]:
    """Marks the first `depth` bits of each largest aligned block of unfrozen bits."""
    chosen = np.zeros(mother.n, np.bool_)
    for kind, start, size in terminal_nodes(mother, fast=True):
        if kind == Kind.REP:
            chosen[start + size - 1] = True
        elif kind == Kind.RATE1:
            chosen[start : start + min(depth, size)] = True
    return chosen


def _in_search_set(plan: Plan, depth: int | None, rep_cycles: int, rate1_cycles: int) -> Plan:
    mother = plan.code._mother
    depth = 1 + (plan.list_size > 4) if depth is None else checks.integer("depth", depth, 1)
    if not plan.fast_nodes:
        return replace(plan, may_split=search_set(mother, depth))
    nodes = terminal_nodes(mother, fast=True)
    cycles = {Kind.REP: rep_cycles, Kind.RATE1: rate1_cycles}
    fixed_cycles = 2 * (len(nodes) - 1) + sum(cycles.get(node.kind, 1) for node in nodes)
    return replace(plan, max_flips=depth, fixed_cycles=fixed_cycles)


def _genie_tables(plan: Plan, corrections: int, frames: Frames) -> NDArray[np.float32]:
    """Thresholds that open the gate at the first wrong decisions of a corrected SC, only."""
    assert frames.sent is not None
    signs = 1 - 2 * plan.code._mother_codewords(frames.sent).view(np.int8)
    unfrozen = plan.code._mother.unfrozen
    wrong = _corrected_sc_llrs(frames.llrs, signs, plan.exact)[unfrozen] < 0
    tables = np.full(frames.llrs.shape, -1, np.float32)
    for row in np.flatnonzero(wrong.any(axis=0)):
        tables[row, unfrozen[wrong[:, row]][:corrections]] = np.inf
    return tables


def _corrected_sc_llrs(llrs: NDArray, signs: NDArray[np.int8], exact: bool) -> NDArray[np.float32]:
    """(n, frames) LLRs in favour of each true bit of u, given all the true bits before it.

    With the sent signs taken out every partial sum is zero, so a whole level is one operation.
    """
    frames, n = llrs.shape
    shrink = np.float32(1 if exact else 1 / n)  # keeps every sum finite
    limit = np.finfo(np.float32).max / n
    level = np.clip(llrs * (signs * shrink), -limit, limit).T.copy()
    level[np.isnan(level)] = 0
    for stage in range(n.bit_length() - 1):
        a, b = level.reshape(1 << stage, 2, (n >> stage + 1) * frames).swapaxes(0, 1)
        level = np.empty_like(level)
        f, g = level.reshape(1 << stage, 2, -1).swapaxes(0, 1)
        np.add(a, b, out=g)
        if exact:
            np.subtract(np.logaddexp(0, g), np.logaddexp(a, b), out=f)
        else:
            np.maximum(np.minimum(a, b), -np.maximum(a, b), out=f)
    return level
