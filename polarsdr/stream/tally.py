"""Totals and latency percentiles of any number of rows, in constant memory."""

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
        self._statuses = np.zeros(len(Status), np.int64)
        self._latencies = np.zeros(_BINS, np.int64)
        self._longest_us = 0.0
        self._late = self._reduced = self._compared = self._wrong = 0
        self._sums = dict.fromkeys(_AVERAGED, 0.0)
        self._known = dict.fromkeys(_AVERAGED, 0)

    def add(self, rows: NDArray[np.void]) -> None:
        self._pending += rows.tobytes()
        if len(self._pending) >= _PENDING_BYTES:
            self._add_pending()

    def figures(self) -> dict[str, Any]:
        self._add_pending()
        counts = self._statuses.tolist()
        return {
            "frames": sum(counts),
            "frames_ok": counts[Status.OK],
            "frames_failed": counts[Status.FAILED],
            "frames_shed": counts[Status.SHED],
            "frames_reduced": self._reduced,
            "frame_errors": self._wrong if self._compared else None,
            "deadline_misses": self._late,
            "latency_ms": {
                "p50": self._latency_ms(0.5),
                "p99": self._latency_ms(0.99),
                "max": self._latency_ms(1),
            },
            "mean": {
                name: self._sums[name] / known if known else None
                for name, known in self._known.items()
            },
        }

    def _add_pending(self) -> None:
        rows, self._pending = np.frombuffer(self._pending, ROW), bytearray()
        if not len(rows):
            return
        self._statuses += np.bincount(rows["status"], minlength=len(Status))
        decoded = rows["status"] != Status.SHED.value
        self._late += int(np.count_nonzero(rows["late"]))
        self._reduced += int(np.count_nonzero(decoded & (rows["effort"] != Effort.FULL.value)))
        self._compared += int(np.count_nonzero(rows["bit_errors"] >= 0))
        self._wrong += int(np.count_nonzero(rows["bit_errors"] > 0))
        latencies = rows["latency_us"][decoded]
        self._longest_us = max(self._longest_us, float(latencies.max(initial=0)))
        bins = (np.log2(np.maximum(latencies, 1)) * _BINS_PER_OCTAVE).astype(np.intp)
        self._latencies += np.bincount(np.minimum(bins, _BINS - 1), minlength=_BINS)
        for name in _AVERAGED:
            values = rows[name].astype(np.float64)
            values = values[np.isfinite(values)]
            self._sums[name] += float(values.sum())
            self._known[name] += len(values)

    def _latency_ms(self, share: float) -> float | None:
        counts = self._latencies.cumsum()
        if not counts[-1]:
            return None
        top = int(counts.searchsorted(math.ceil(share * counts[-1]))) + 1
        return round(min(2 ** (top / _BINS_PER_OCTAVE), self._longest_us) / 1e3, 4)
