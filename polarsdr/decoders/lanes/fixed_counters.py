"""The counters that follow from the tree alone. The kernel adds what depends on the noise."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from polarsdr.code.tree import NodeKind
from polarsdr.decoders.plan import Plan
from polarsdr.decoders.result import COUNTERS


def updates_by_position(plan: Plan) -> NDArray[np.int64]:
    """Return, for each bit, one path's LLR updates on the way to the node that starts there."""
    _, starts, sizes = np.array(plan.nodes).T
    updates = np.zeros(plan.mother.n, np.int64)
    # One g leads to the largest subtree that starts there, then f's lead down to the node.
    updates[starts] = np.where(starts, 2 * (starts & -starts), plan.mother.n) - sizes
    return updates


def fixed_counters(plan: Plan, masked: bool) -> bytes:
    """One `COUNTERS` record, without `dropped`. `mean_paths` is still a sum over the bits.

    A full list lacks only the copies made by sorts, and the Rate-1 steps that follow one in which
    a flip survived. A masked list has only the time steps that no split decides.
    """
    counts = Counter(time_steps=2 * (len(plan.nodes) - 1))
    counts["time_steps"] += sum(size > 1 and kind != NodeKind.RATE1 for kind, _, size in plan.nodes)
    paths = 1 if masked else _count_full_list(plan, counts)
    record = np.zeros((), COUNTERS)
    for name, count in counts.items():
        record[name] = count
    record["peak_paths"] = paths
    return record.tobytes()


def _count_full_list(plan: Plan, counts: Counter[str]) -> int:
    """Add the work of a list that doubles until it is full, and return its final size."""
    paths, updates = 1, updates_by_position(plan).tolist()
    for kind, start, size in plan.nodes:
        counts["llr_updates"] += paths * updates[start]
        if kind in (NodeKind.RATE0, NodeKind.PARITY):
            continue
        for _ in range(min(plan.flip_limit, size if kind == NodeKind.RATE1 else 1)):
            counts.update(splits=paths, split_steps=1)
            if kind == NodeKind.RATE1 or size == 1:
                counts["time_steps"] += 1
            if paths < plan.list_size:
                counts["copies"] += paths
                paths *= 2
                continue
            counts["sorts"] += 1
            if plan.early_exit and not plan.flips_in_order:
                break
        counts["mean_paths"] += paths * (size if kind == NodeKind.RATE1 else 1)
    return paths
