"""Path-splitting selection: the list splits only where a first error is likely."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from polarsdr.base import checks
from polarsdr.base.isa import load
from polarsdr.code.embedding import embedding_of
from polarsdr.code.mother import MotherCode
from polarsdr.code.tree import NodeKind, terminal_nodes
from polarsdr.decoders import rules
from polarsdr.decoders.definition import define
from polarsdr.decoders.plan import FrameBatchInfo, Plan, Rule, Table
from polarsdr.decoders.variants.thresholds import threshold

_THETA, _THETA_PER_DOUBLING = 19, 3  # the default of theta, fitted on codes of 256 and 1,024 bits
_DEPTH = "the bits to try in each block of unfrozen bits (default 2, or 1 for lists up to 4)"


@define("pss-ss", depth=_DEPTH)
def pss_ss(plan: Plan, depth: int | None = None) -> Plan:
    """Splits only in a fixed search set: the least reliable bits of each unfrozen block.
    On the default code it loses under 0.01 dB.
    """
    return _in_search_set(plan, depth, rep_cycles=2, rate1_cycles=1)


@define(
    "pss-ds",
    depth=_DEPTH,
    theta="no path splits if any has an LLR above this (default 19 + 3 log2 list_size)",
)
def pss_ds(plan: Plan, depth: int | None = None, theta: float | None = None) -> Plan:
    """As pss-ss, but skips a split when some path is sure of the bit.
    On the default code it loses under 0.01 dB.
    """
    if theta is None:
        theta = _THETA + _THETA_PER_DOUBLING * math.log2(plan.list_size)
    theta = threshold("theta", theta)
    plan = _in_search_set(plan, depth, rep_cycles=3, rate1_cycles=2)
    return replace(
        plan, gate=Rule(rules.gate_all_or_none, theta), flips_take_cycles=plan.fast_nodes
    )


@define(
    "genie-scl",
    nodes=("bit",),
    corrections="how many of successive cancellation's wrong decisions to split at (default 4)",
)
def genie_scl(plan: Plan, corrections: int = 4) -> Plan:
    """A bound, which needs the sent payloads: splits only where successive cancellation errs."""
    table = partial(_genie_table, plan, checks.integer("corrections", corrections, 0))
    gate = Rule(rules.gate_by_table)
    return replace(plan, gate=gate, table=table, needs_sent=True, scale_free=True)


def search_set(mother: MotherCode, depth: int) -> NDArray[np.bool_]:
    """Return (n,) flags for the first `depth` bits of each largest aligned unfrozen block."""
    chosen = np.zeros(mother.n, np.bool_)
    for kind, start, size in terminal_nodes(mother, fast=True):
        if kind == NodeKind.REP:
            chosen[start + size - 1] = True
        elif kind == NodeKind.RATE1:
            chosen[start : start + min(depth, size)] = True
    return chosen


def _in_search_set(plan: Plan, depth: int | None, rep_cycles: int, rate1_cycles: int) -> Plan:
    mother = plan.mother
    if depth is None:
        depth = 2 if plan.list_size > 4 else 1
    depth = checks.integer("depth", depth, 1)
    if not plan.fast_nodes:
        return replace(plan, may_split=search_set(mother, depth))
    nodes = terminal_nodes(mother, fast=True)
    cycles = {NodeKind.REP: rep_cycles, NodeKind.RATE1: rate1_cycles}
    fixed_cycles = 2 * (len(nodes) - 1) + sum(cycles.get(node.kind, 1) for node in nodes)
    return replace(plan, max_flips=depth, fixed_cycles=fixed_cycles)


def _genie_table(plan: Plan, corrections: int, frames: FrameBatchInfo) -> Table:
    """Return thresholds that open the gate only at genie-aided SC's first wrong decisions."""
    assert frames.sent is not None
    wrong = np.empty(frames.llrs.shape, np.bool_)
    codewords = np.ascontiguousarray(embedding_of(plan.code).mother_codewords(frames.sent))
    mother, llrs = plan.mother, frames.llrs.astype(np.float32, copy=False)
    spare = np.empty(2 * mother.n, np.float32)
    kernel = load("decoders.variants.llr_statistics")
    kernel.wrong_decisions(llrs, codewords, plan.exact, frames.largest_llr, spare, wrong)
    unfrozen = np.zeros(mother.n, np.bool_)
    unfrozen[mother.unfrozen] = True
    wrong &= unfrozen
    faulty = np.flatnonzero(wrong.any(axis=1))
    entries = np.full((1 + len(faulty), mother.n), -1, np.float32)  # row 0 never splits
    rows = np.zeros(len(wrong))
    for row, frame in enumerate(faulty, 1):
        entries[row, wrong[frame].nonzero()[0][:corrections]] = np.inf
        rows[frame] = row
    return Table(entries, rows)
