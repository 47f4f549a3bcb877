"""Time the repair code beside reed-solomon-leopard, which computes the same shards.

That library installs only up to Python 3.12: pip install reed-solomon-leopard
"""

import time
from collections.abc import Callable
from functools import partial
from importlib import import_module

import numpy as np

from polarsdr.link import reed_solomon

#: Data shards and their bytes, from a short packet to the largest code of a file.
SIZES = [(1, 22), (2, 22), (4, 44), (16, 118), (64, 244), (1000, 118), (16384, 372)]
ROUNDS, ROUND_S = 9, 0.005


def best_us(*calls: Callable[[], object]) -> list[float]:
    """Each call's CPU time in the best of several rounds, which take turns."""
    best = [float("inf")] * len(calls)
    for _ in range(ROUNDS):
        for which, call in enumerate(calls):
            started, count = time.thread_time(), 0
            while (spent_s := time.thread_time() - started) < ROUND_S:
                for _ in range(more := count or 1):
                    call()
                count += more
            best[which] = min(best[which], 1e6 * spent_s / count)
    return best


def main() -> None:
    library, rng = import_module("reed_solomon_leopard"), np.random.default_rng(0)
    print("| shards | bytes | encode, µs | the library | decode, µs | the library |")
    print("| --- " * 6 + "|")
    for count, size in SIZES:
        data = rng.integers(0, 256, (count, size), np.uint8)
        shards = np.vstack([data, reed_solomon.encode(data, 2 * count)])
        rows = [row.tobytes() for row in shards]
        assert library.encode(rows[:count], 2 * count) == rows[count:]
        lost = max(count // 10, 1)
        kept = np.r_[np.sort(rng.permutation(count)[lost:]), count : count + lost]
        held = {number: rows[number] for number in kept[:-lost].tolist()}
        times = best_us(
            partial(reed_solomon.encode, data, 2 * count),
            partial(library.encode, rows[:count], 2 * count),
            partial(reed_solomon.decode, count, kept, shards[kept]),
            partial(library.decode, count, 2 * count, held, dict(enumerate(rows[count:][:lost]))),
        )
        print(f"| {count:,} | {size} |", *(f"{each:,.2f} |" for each in times))


if __name__ == "__main__":
    main()
