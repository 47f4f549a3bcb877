"""The accounts of a run: numbers each frame, times its publication, and places lost samples."""

import math
import time
from collections import deque
from collections.abc import Iterator, Mapping
from typing import Any

from polarsdr.stream.accounts.tally import Tally
from polarsdr.stream.accounts.totals import note_published, number
from polarsdr.stream.batches import DecodedFrames, RemoteRows, Samples
from polarsdr.stream.rows import settings_stamp

_MAX_GAPS = 1024


class Ledger:
    def __init__(self, budget_s: float | None) -> None:
        self.frames, self.tally = 0, Tally()
        self.settings: dict[str, Any] = {}  # in force for the frames that come next
        self.samples_skipped = 0  # of those lost, to keep a budget
        self._changes, self._stamp = 0, settings_stamp({"budget": budget_s}, 0)
        self._budget_s = budget_s or math.inf
        self._samples = self._samples_lost = 0
        self._gaps: deque[tuple[float, int]] = deque()  # when each ended, and its samples

    def note_samples(self, samples: Samples) -> None:
        self._samples += len(samples.data)
        if samples.lost:
            self._samples_lost += samples.lost
            earlier = self._gaps.pop()[1] if len(self._gaps) >= _MAX_GAPS else 0
            self._gaps.append((float(samples.arrival_of(samples.index)), samples.lost + earlier))

    def note_remote(self, batch: RemoteRows) -> None:
        self.tally.add(batch.rows)
        self._samples_lost += int(batch.rows["samples_lost"].sum())

    def note_change(self, values: Mapping[str, Any]) -> None:
        """The first call gives the settings at the start."""
        before, self.settings = self.settings, self.settings | dict(values)
        if before and before != self.settings:
            self._changes += 1
        self._stamp = settings_stamp(self.settings, self._changes)
        self._budget_s = self.settings.get("budget") or math.inf

    def before_publishing(self, batch: DecodedFrames) -> None:
        rows = batch.rows
        number(rows, batch.arrival, self.frames, time.time_ns() - time.monotonic_ns(), self._stamp)
        self.frames += len(rows)
        while self._gaps and self._gaps[0][0] <= batch.arrival[-1]:
            ended, lost = self._gaps.popleft()
            rows["samples_lost"][(batch.arrival >= ended).argmax()] += lost

    def after_publishing(self, batch: DecodedFrames) -> None:
        note_published(batch.rows, batch.arrival, time.monotonic(), self._budget_s)
        self.tally.add(batch.rows)

    def figures(self) -> dict[str, Any]:
        return self.tally.figures() | {
            "samples": self._samples,
            "samples_lost": self._samples_lost,
            "samples_skipped": self.samples_skipped,
            "changes": self._changes,
        }

    def hints(self, summary: dict[str, Any]) -> Iterator[str]:
        if summary["frames_shed"] + summary["deadline_misses"] > summary["frames"] / 100:
            yield (
                "Over 1% of the frames were late or shed. Lower the symbol rate, raise --budget, "
                "or give the receiver a core of its own. --record and `polarsdr report` show why."
            )
