"""Totals and latency percentiles of any number of rows, in constant memory."""

import copy
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.stream.rows import ROW, Effort, Status

_BINS_PER_OCTAVE = 64  # a percentile is at most 1.1% too high
_BINS = 36 * _BINS_PER_OCTAVE  # from 1 µs to 19 hours
_PENDING_BYTES = 1024 * ROW.itemsize
_CHANNEL = ("esn0_db", "offset_hz", "sync_quality")
_AVERAGED = (*_CHANNEL, "list_size", "llr_updates", "mean_paths", "sorts")


class Tally:
    def __init__(self) -> None:
        self._pending = bytearray()  # adding up a few rows costs as much as a thousand
        self._longest_us = 0.0
        self._totals: dict[str, NDArray] = {
            "statuses": np.zeros(len(Status), np.int64),
            "marks": np.zeros(4, np.int64),  # late, reduced, compared, wrong
            "latencies": np.zeros(_BINS, np.int64),
            "sums": np.zeros(len(_AVERAGED)),
            "known": np.zeros(len(_AVERAGED), np.int64),
        }

    def add(self, rows: NDArray[np.void]) -> None:
        self._pending += rows.tobytes()
        if len(self._pending) >= _PENDING_BYTES:
            self._add_pending()

    def copy(self) -> "Tally":
        self._add_pending()
        return copy.deepcopy(self)

    def since(self, earlier: "Tally") -> "Tally":
        """The tally of the rows added after that copy was made."""
        recent = self.copy()
        for name, total in recent._totals.items():
            total -= earlier._totals[name]
        return recent

    def figures(self) -> dict[str, Any]:
        self._add_pending()
        totals = self._totals
        statuses = totals["statuses"].tolist()
        late, reduced, compared, wrong = totals["marks"].tolist()
        means = zip(_AVERAGED, totals["sums"].tolist(), totals["known"].tolist(), strict=True)
        return {
            "frames": sum(statuses),
            "frames_ok": statuses[Status.OK],
            "frames_failed": statuses[Status.FAILED],
            "frames_shed": statuses[Status.SHED],
            "frames_reduced": reduced,
            "frame_errors": wrong if compared else None,
            "deadline_misses": late,
            "latency_ms": self._latencies_ms({"p50": 0.5, "p99": 0.99, "max": 1}),
            "mean": {name: total / known if known else None for name, total, known in means},
        }

    def _add_pending(self) -> None:
        rows, self._pending = np.frombuffer(self._pending, ROW), bytearray()
        if not len(rows):
            return
        totals = self._totals
        totals["statuses"] += np.bincount(rows["status"], minlength=len(Status))
        decoded = rows["status"] != Status.SHED.value
        reduced = decoded & (rows["effort"] != Effort.FULL.value)
        marks = rows["late"], reduced, rows["bit_errors"] >= 0, rows["bit_errors"] > 0
        totals["marks"] += [np.count_nonzero(mark) for mark in marks]
        latencies = rows["latency_us"][decoded]
        self._longest_us = max(self._longest_us, float(latencies.max(initial=0)))
        bins = (np.log2(np.maximum(latencies, 1)) * _BINS_PER_OCTAVE).astype(np.intp)
        totals["latencies"] += np.bincount(np.minimum(bins, _BINS - 1), minlength=_BINS)
        values = np.array([rows[name] for name in _AVERAGED], np.float64)
        known = np.isfinite(values)
        known[len(_CHANNEL) :] &= decoded
        totals["sums"] += values.sum(axis=1, where=known)
        totals["known"] += known.sum(axis=1)

    def _latencies_ms(self, shares: dict[str, float]) -> dict[str, float | None]:
        counts = self._totals["latencies"].cumsum()
        latencies: dict[str, float | None] = dict.fromkeys(shares)
        for name, share in shares.items() if counts[-1] else ():
            top = int(counts.searchsorted(math.ceil(share * counts[-1]))) + 1
            latencies[name] = round(min(2 ** (top / _BINS_PER_OCTAVE), self._longest_us) / 1e3, 4)
        return latencies
