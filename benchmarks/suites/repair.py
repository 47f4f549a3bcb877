"""The speed of the link's repair code."""

from functools import partial
from importlib import import_module
from importlib.util import find_spec

import numpy as np

from benchmarks.definition import Rows, Timed, benchmark, cpu_seconds
from polarsdr.link import reed_solomon

# Data shards and the bytes of each, from a short packet to the largest code of a file.
_SIZES = ((1, 22), (16, 118), (1000, 118), (16384, 372))
_LIBRARY = "reed_solomon_leopard"


@benchmark("timing", "shards")
def repair_code(quick: bool) -> Rows:
    """One call of the repair code from Python, beside reed-solomon-leopard if it is installed.

    That library computes the same shards, and installs only up to Python 3.12. Encoding makes twice
    as many repair shards as there are data shards. Decoding restores a tenth of the data shards, or
    at least one.
    """
    rng = np.random.default_rng(0)
    for count, size in _SIZES:
        data, lost = rng.integers(0, 256, (count, size), np.uint8), max(count // 10, 1)
        shards = np.vstack([data, reed_solomon.encode(data, 2 * count)])
        kept = np.r_[np.sort(rng.permutation(count)[lost:]), count : count + lost]
        calls = {
            "encode, µs": partial(reed_solomon.encode, data, 2 * count),
            "decode": partial(reed_solomon.decode, count, kept, shards[kept]),
        }
        if find_spec(_LIBRARY):
            library, rows = import_module(_LIBRARY), [row.tobytes() for row in shards]
            if library.encode(rows[:count], 2 * count) != rows[count:]:
                raise RuntimeError("the library's shards differ")
            held = {number: rows[number] for number in kept[:-lost].tolist()}
            repair = dict(enumerate(rows[count : count + lost]))
            calls["library encode"] = partial(library.encode, rows[:count], 2 * count)
            calls["library decode"] = partial(library.decode, count, 2 * count, held, repair)
        yield f"{count:,}", {column: Timed(cpu_seconds(call)) for column, call in calls.items()}
