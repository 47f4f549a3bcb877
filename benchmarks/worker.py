"""Runs one benchmark in the Python of one installation, for `benchmarks.runner`.

    python -m benchmarks.worker MODULE NAME quick|full

It first prints a line of JSON with the rows, in which each `Timed` cell is null, and with the error
that ended them early, if any. It then answers each input line `[row, column]` with one sample of
that cell: `[seconds, figure]`.
"""

import json
import os
import random
import secrets
import sys
import traceback
from importlib import import_module
from typing import Any

import numpy as np

from benchmarks.definition import Timed


def serve(module: str, name: str, size: str) -> None:
    """Prepare the benchmark, and give samples until the input ends."""
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "w")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # nothing else may write among the replies
    # The link's senders draw their first frame numbers, which decide what seeded noise does.
    secrets.randbelow = random.Random(0).randrange  # type: ignore[assignment]

    def reply(answer: object) -> None:
        print(json.dumps(answer, default=_plain), file=replies, flush=True)

    rows, error = {}, None
    try:
        for label, cells in getattr(import_module(module), name).measure(size == "quick"):
            for cell in cells.values():
                if isinstance(cell, Timed):
                    cell.sample()  # a warm-up
            rows[label] = cells
    except Exception:
        error = traceback.format_exc()
    reply({"rows": rows, "error": error})
    for line in sys.stdin:
        label, column = json.loads(line)
        seconds = rows[label][column].sample()
        reply([seconds, rows[label][column].figure(seconds)])


def _plain(cell: Timed | np.generic) -> Any:
    return None if isinstance(cell, Timed) else cell.item()


if __name__ == "__main__":
    serve(*sys.argv[1:])
