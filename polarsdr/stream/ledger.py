"""The accounts of a run: numbers each frame, times its publication, and places lost samples."""

import time
from collections import deque
from typing import Any

import numpy as np

from polarsdr.stream.batches import DecodedFrames, Samples
from polarsdr.stream.rows import Status
from polarsdr.stream.tally import Tally

_MAX_GAPS = 1024


class Ledger:
    def __init__(self, budget_s: float | None, tally: Tally) -> None:
        self.frames = 0
        self._budget_s = budget_s
        self._samples = self._samples_lost = 0
        self._gaps: deque[tuple[float, int]] = deque()  # when each ended, and its samples
        self._tally = tally

    def note_samples(self, samples: Samples) -> None:
        self._samples += len(samples)
        if samples.lost:
            self._samples_lost += samples.lost
            earlier = self._gaps.pop()[1] if len(self._gaps) >= _MAX_GAPS else 0
            self._gaps.append((float(samples.arrival_of(samples.index)), samples.lost + earlier))

    def before_publishing(self, batch: DecodedFrames) -> None:
        rows = batch.rows
        rows["frame"] = np.arange(self.frames, self.frames + len(rows))
        rows["time_ns"] = batch.arrival * 1e9
        rows["time_ns"] += time.time_ns() - time.monotonic_ns()
        self.frames += len(rows)
        while self._gaps and self._gaps[0][0] <= batch.arrival[-1]:
            ended, lost = self._gaps.popleft()
            rows["samples_lost"][(batch.arrival >= ended).argmax()] += lost

    def after_publishing(self, batch: DecodedFrames) -> None:
        rows = batch.rows
        rows["latency_us"] = (time.monotonic() - batch.arrival) * 1e6
        latency_us = rows["latency_us"]
        rows["publishing_us"] = latency_us - rows["waiting_us"] - rows["decoding_us"]
        if self._budget_s and np.count_nonzero(late := latency_us > self._budget_s * 1e6):
            rows["late"] = late & (rows["status"] != Status.SHED.value)
        self._tally.add(rows)

    def figures(self) -> dict[str, Any]:
        return self._tally.figures() | {
            "samples": self._samples,
            "samples_lost": self._samples_lost,
        }
