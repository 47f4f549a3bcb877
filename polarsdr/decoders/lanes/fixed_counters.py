"""The counters of a fixed list, as far as they follow from the tree alone."""

from collections import Counter

import numpy as np

from polarsdr.code.mother import MotherCode
from polarsdr.code.tree import Kind, terminal_nodes
from polarsdr.decoders.result import COUNTERS


def fixed_counters(
    code: MotherCode, list_size: int, fast: bool, max_flips: int, early_exit: bool
) -> bytes:
    """One `COUNTERS` record. The kernel adds what depends on the noise.

    That is the copies made by sorts, and the Rate-1 steps that follow one in which a flip
    survived a sort.
    """
    counts: Counter[str] = Counter()
    paths = 1
    for kind, start, size in terminal_nodes(code, fast):
        # One g leads to the largest subtree that starts here, then f's lead down to the node.
        reached = start & -start or code.n
        counts["llr_updates"] += paths * (reached - size + (reached if start else 0))
        counts["time_steps"] += (reached // size).bit_length() - 1 + (start > 0)
        counts["time_steps"] += size > 1 and kind != Kind.RATE1
        if kind == Kind.RATE0:
            continue
        steps = min(max_flips, size) if kind == Kind.RATE1 else int(list_size > 1)
        for _ in range(steps):
            counts.update(splits=paths, split_steps=1, time_steps=kind == Kind.RATE1 or size == 1)
            if paths < list_size:
                counts["copies"] += paths
                paths *= 2
                continue
            counts.update(sorts=1, dropped=paths)
            if early_exit:
                break
        counts["mean_paths"] += paths * (size if kind == Kind.RATE1 else 1)
    record = np.zeros((), COUNTERS)
    for name, count in counts.items():
        record[name] = count
    record["mean_paths"] /= len(code.unfrozen)
    record["peak_paths"] = paths
    return record.tobytes()
