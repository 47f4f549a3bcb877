"""Totals and latency percentiles of any number of rows, in constant memory."""

import copy
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.stream.accounts.totals import add_rows
from polarsdr.stream.accounts.totals_layout import BINS_PER_OCTAVE, Averaged, Totals

_TOTALS = np.dtype(Totals)
_AVERAGED = [column.name.lower() for column in Averaged]


class Tally:
    """Counts, means and a logarithmic histogram of latency, over the telemetry rows added."""

    def __init__(self) -> None:
        self._totals = np.zeros((), _TOTALS)
        self._longest_us = 0.0

    def add(self, rows: NDArray[np.void]) -> None:
        """Add finished rows of dtype `ROW`."""
        self._longest_us = max(self._longest_us, add_rows(self._totals, np.ascontiguousarray(rows)))

    def copy(self) -> "Tally":
        """A snapshot, for `since`."""
        return copy.deepcopy(self)

    def since(self, earlier: "Tally") -> "Tally":
        """The tally of the rows added after the snapshot `earlier` was made."""
        recent = self.copy()
        for name in _TOTALS.names or ():
            recent._totals[name] -= earlier._totals[name]
        return recent

    def figures(self) -> dict[str, Any]:
        """The totals under the summary's keys. A figure that no row has given is None."""
        totals = self._totals
        ok, failed, shed, late, reduced, compared, wrong, rescued, long_us = totals.item()[:9]
        means = zip(_AVERAGED, totals["sums"].tolist(), totals["known"].tolist(), strict=True)
        return {
            "frames": ok + failed + shed,
            "frames_ok": ok,
            "frames_failed": failed,
            "frames_shed": shed,
            "frames_reduced": reduced,
            "frames_rescued": rescued,
            "long_list_seconds": round(long_us / 1e6, 6),
            "frame_errors": wrong if compared else None,
            "deadline_misses": late,
            "latency_ms": self._latencies_ms({"p50": 0.5, "p99": 0.99, "max": 1}),
            "mean": {name: total / known if known else None for name, total, known in means},
        }

    def _latencies_ms(self, shares: dict[str, float]) -> dict[str, float | None]:
        counts = self._totals["latencies"].cumsum()
        latencies: dict[str, float | None] = dict.fromkeys(shares)
        if not counts[-1]:
            return latencies
        for name, share in shares.items():
            top = int(counts.searchsorted(math.ceil(share * counts[-1]))) + 1
            latencies[name] = round(min(2 ** (top / BINS_PER_OCTAVE), self._longest_us) / 1e3, 4)
        return latencies
