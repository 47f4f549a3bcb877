"""The papers' rules, as the reference engine runs them. lanes/masked_list.pxi has their fast twins.

A gate clears `splits` of paths; a filter or trim clears `alive` of candidates. `PATH` in plan.py
lists the fields.
"""

import math
from typing import Any

import numpy as np

from polarsdr.decoders.plan import Step


def gate_by_table(paths: Any, step: Step, _: float) -> None:
    """A path splits unless it is surer of its choice than the table asks."""
    for path in paths:
        path.splits &= path.gap <= step.table[step.node_start]


def gate_all_or_none(paths: Any, step: Step, theta: float) -> None:
    """No path splits if any one is sure of its choice."""
    unsure = paths["gap"].max() <= theta
    for path in paths:
        path.splits &= unsure


def gate_near_best(paths: Any, step: Step, delta: float) -> None:
    limit = paths["metric"].min() + delta
    for path in paths:
        path.splits &= path.metric + path.gap <= limit


def filter_near_best(candidates: Any, step: Step, delta: float) -> None:
    limit = candidates["metric"].min() + delta
    for candidate in candidates:
        candidate.alive = candidate.metric <= limit


def filter_long_runs(candidates: Any, step: Step, omega: float) -> None:
    """When the list overflows, trust the paths that have gone long without a split."""
    if len(candidates) > step.list_size and candidates["run"].max() >= omega:
        for candidate in candidates:
            candidate.alive = candidate.run >= omega


def filter_few_splits(candidates: Any, step: Step, split_gap: float) -> None:
    """The right path splits seldom, so remove those that have split far more than another."""
    fewest = candidates["split_count"].min()
    for candidate in candidates:
        candidate.alive = candidate.split_count - fewest <= split_gap


def trim_small_shares(candidates: Any, step: Step, margin: float) -> None:
    """Remove paths whose share of the list's probability is below any the right path has had."""
    excess = candidates["metric"] - candidates["metric"].min()
    surprise = excess + math.log(np.exp(-excess).sum())
    for j in range(len(candidates)):
        candidates[j].alive = surprise[j] <= step.table[step.position] + margin
    candidates[excess.argmin()].alive = True


def trim_within_budget(candidates: Any, step: Step, ptol: float) -> None:
    """Remove the costliest paths while the probability lost in this frame stays below `ptol`.

    The table, where it is not zero, holds the least cost that any path has paid by each bit. It
    shows which live paths no descendant of a pruned one can beat.
    """
    records = step.memory[: step.list_size]  # the largest shares pruned so far, falling
    metrics, floor = candidates["metric"], step.table[step.position]
    counted = step.list_size
    if floor > 0 and records[0] > 0:
        counted -= (metrics <= step.memory[-1] + floor).sum()
    budget = ptol - records[:counted].sum()
    shares = np.exp(np.maximum(metrics.min() - metrics, -700.0))
    shares /= shares.sum()
    for j in np.argsort(metrics, kind="mergesort")[:0:-1]:
        if shares[j] > budget:
            break
        candidates[j].alive = False
        budget -= shares[j]
        key = metrics[j] - floor
        step.memory[-1] = min(step.memory[-1], key) if records[0] > 0 else key
        share = shares[j]
        for i in range(step.list_size):
            records[i], share = max(records[i], share), min(records[i], share)
