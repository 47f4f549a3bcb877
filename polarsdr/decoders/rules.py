"""The built-in gates, filters and trims, as the reference engine runs them.

A gate clears `splits` of paths; a filter or trim clears `alive` of candidates. `PATH` in plan.py
lists the fields. They are plain loops, which numba compiles far sooner than operations on arrays.
The lane engine implements the same rules, and finds them by name in `KernelRule`.
"""

import math
from typing import Any

from polarsdr.decoders.plan import Step

_LEAST_EXPONENT = -700.0  # keeps a share above zero in float64


def gate_by_table(paths: Any, step: Step, margin: float) -> None:
    """Split a path only if its |LLR| is at most the table's threshold plus `margin`."""
    for path in paths:
        path.splits &= path.gap <= step.table[step.node_start] + margin


def gate_all_or_none(paths: Any, step: Step, theta: float) -> None:
    """Split no path if any path's |LLR| exceeds `theta`."""
    unsure = True
    for path in paths:
        unsure &= path.gap <= theta
    for path in paths:
        path.splits &= unsure


def gate_near_best(paths: Any, step: Step, delta: float) -> None:
    """Split a path only if its other choice would be within `delta` of the best metric."""
    best = math.inf
    for path in paths:
        best = min(best, path.metric)
    for path in paths:
        path.splits &= path.metric + path.gap - best <= delta


def filter_near_best(candidates: Any, step: Step, delta: float) -> None:
    """Keep the candidates within `delta` of the best."""
    best = math.inf
    for candidate in candidates:
        best = min(best, candidate.metric)
    for candidate in candidates:
        candidate.alive = candidate.metric - best <= delta


def filter_long_runs(candidates: Any, step: Step, omega: float) -> None:
    """If the list overflows, keep only paths with `omega` bits since their last split, if any."""
    longest = 0
    for candidate in candidates:
        longest = max(longest, candidate.run)
    if len(candidates) > step.list_size and longest >= omega:
        for candidate in candidates:
            candidate.alive = candidate.run >= omega


def filter_few_splits(candidates: Any, step: Step, split_gap: float) -> None:
    """Remove the candidates with over `split_gap` splits more than the fewest."""
    fewest = candidates[0].split_count
    for candidate in candidates:
        fewest = min(fewest, candidate.split_count)
    for candidate in candidates:
        candidate.alive = candidate.split_count - fewest <= split_gap


def trim_small_shares(candidates: Any, step: Step, margin: float) -> None:
    """Remove paths whose −ln(share of the list's probability) is over the table plus `margin`."""
    best, total = candidates[0], 0.0
    for candidate in candidates:
        if candidate.metric < best.metric:
            best = candidate
    for candidate in candidates:
        total += math.exp(best.metric - candidate.metric)
    log_total = math.log(total)
    for candidate in candidates:
        surprisal = candidate.metric - best.metric + log_total
        candidate.alive = surprisal <= step.table[step.position] + margin
    best.alive = True


def trim_within_budget(candidates: Any, step: Step, ptol: float) -> None:
    """Remove the costliest paths while the probability lost in this frame stays below `ptol`.

    The table, where it is not zero, holds the least cost that any path has paid by each bit. It
    shows which live paths no descendant of a pruned one can beat.
    """
    # `memory` holds the largest shares pruned so far, falling, and then their least cost.
    memory, size, floor = step.memory, step.list_size, step.table[step.position]
    best, counted = math.inf, size
    for candidate in candidates:
        best = min(best, candidate.metric)
        if floor > 0 and memory[0] > 0 and candidate.metric <= memory[size] + floor:
            counted -= 1
    total = lost = 0.0
    for candidate in candidates:
        total += math.exp(best - candidate.metric)
    for i in range(counted):
        lost += memory[i]
    for _ in range(len(candidates) - 1):
        worst = candidates[0]
        for candidate in candidates:
            if candidate.alive and (candidate.metric >= worst.metric or not worst.alive):
                worst = candidate
        share = math.exp(max(best - worst.metric, _LEAST_EXPONENT)) / total
        if lost + share > ptol:
            break
        worst.alive, lost = False, lost + share
        cost = worst.metric - floor
        memory[size] = min(memory[size], cost) if memory[0] > 0 else cost
        for i in range(size):
            memory[i], share = max(memory[i], share), min(memory[i], share)
