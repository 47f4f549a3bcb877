"""A run's accounts: each frame's number and latency, and the samples lost before it."""

import math
import time
from collections import deque
from collections.abc import Iterator, Mapping
from typing import Any

from polarsdr.stream.accounts.tally import Tally
from polarsdr.stream.accounts.totals import note_published, number
from polarsdr.stream.batches import DecodedFrames, RemoteRows, Samples
from polarsdr.stream.rows import settings_stamp

_MAX_GAPS = 1024  # gaps that wait for a frame; further ones are merged, to bound the memory
_HINT_SHARE = 0.01  # of the frames: the goal is 99% on time


def was_overloaded(summary: Mapping[str, Any]) -> bool:
    """Whether a run skipped samples or shed frames to keep its budget."""
    return bool(summary["samples_skipped"] or summary["frames_shed"])


class RunAccounts:
    """Finishes each frame's telemetry row as it is published, and keeps the run's totals."""

    def __init__(self, budget_s: float | None) -> None:
        self.frames, self.tally = 0, Tally()
        self.settings: dict[str, Any] = {}  # in force for the frames that come next
        self.samples_skipped = 0  # of those lost, to keep a budget
        self._changes, self._stamp = 0, settings_stamp({"budget": budget_s}, 0)
        self._budget_s = budget_s or math.inf
        self._samples = self._samples_lost = 0
        self._gaps: deque[tuple[float, int]] = deque()  # when each ended, and its samples

    def note_samples(self, samples: Samples) -> None:
        """Count a batch from the source. Its losses go into the row of the next frame."""
        self._samples += len(samples.data)
        if samples.lost:
            self._samples_lost += samples.lost
            earlier = self._gaps.pop()[1] if len(self._gaps) >= _MAX_GAPS else 0
            self._gaps.append((float(samples.arrival_of(samples.index)), samples.lost + earlier))

    def note_remote(self, batch: RemoteRows) -> None:
        """Count the rows of another process's run."""
        self.tally.add(batch.rows)
        self._samples_lost += int(batch.rows["samples_lost"].sum())

    def note_change(self, values: Mapping[str, Any]) -> None:
        """Record new settings for the frames to come. The first call gives those at the start."""
        before, self.settings = self.settings, self.settings | dict(values)
        if before and before != self.settings:
            self._changes += 1
        self._stamp = settings_stamp(self.settings, self._changes)
        self._budget_s = self.settings.get("budget") or math.inf

    def before_publishing(self, batch: DecodedFrames) -> None:
        """Fill in the rows' `frame`, `time_ns`, `samples_lost` and settings."""
        rows = batch.rows
        number(rows, batch.arrival, self.frames, time.time_ns() - time.monotonic_ns(), self._stamp)
        self.frames += len(rows)
        while self._gaps and self._gaps[0][0] <= batch.arrival[-1]:
            ended, lost = self._gaps.popleft()
            rows["samples_lost"][(batch.arrival >= ended).argmax()] += lost

    def after_publishing(self, batch: DecodedFrames) -> None:
        """Fill in the rows' latencies and `late`, and add the rows to the totals."""
        note_published(batch.rows, batch.arrival, time.monotonic(), self._budget_s)
        self.tally.add(batch.rows)

    def figures(self) -> dict[str, Any]:
        """The summary's counts of frames and samples, and its latencies."""
        return self.tally.figures() | {
            "samples": self._samples,
            "samples_lost": self._samples_lost,
            "samples_skipped": self.samples_skipped,
            "changes": self._changes,
        }

    def hints(self, summary: dict[str, Any]) -> Iterator[str]:
        """Advice for a run that missed its budget."""
        if summary["frames_shed"] + summary["deadline_misses"] > _HINT_SHARE * summary["frames"]:
            yield (
                "Over 1% of the frames were late or shed. Lower the symbol rate, raise --budget, "
                "or give the receiver a core of its own. --record and `polarsdr report` show why."
            )
