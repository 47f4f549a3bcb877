"""What a sweep shows on the terminal while it runs: a bar for the current level."""

import sys
import time
from typing import Any

from tqdm import tqdm

from polarsdr.analysis.sweep.point import Goal, Point
from polarsdr.analysis.sweep.schedule import Level
from polarsdr.base.terminal import printable

LOG_SECONDS = 30


class Progress:
    """Without a terminal, it logs a line for each level and every half minute."""

    def __init__(self, goal: Goal, unit: str = " dB") -> None:
        self._goal, self._unit = goal, unit
        self._bar: Any = None
        self._showing: tuple[Level, bool] | None = None
        self._logged_at = 0.0

    def show(self, level: Level, workers: int) -> None:
        points = level.unfinished().values()
        last = max(points, key=lambda point: point.expected_frames(self._goal))
        title, state = f"{level.value:g}{self._unit}", self._describe(last, workers)
        changed = self._showing != (level, workers > 0)
        self._showing = level, workers > 0
        if not sys.stderr.isatty():
            if changed or time.monotonic() > self._logged_at + LOG_SECONDS:
                print(f"{title}: {last.frames:,} frames, {state}", file=sys.stderr, flush=True)
                self._logged_at = time.monotonic()
            return
        if changed:
            self.close()
            style = {"unit": " frames", "unit_scale": True, "miniters": 0, "smoothing": 0}
            self._bar = tqdm(desc=title, initial=last.frames, leave=False, **style)
        # Until errors appear, only the limit is known.
        known = last.frame_errors > 0
        self._bar.total = last.expected_frames(self._goal) if known else self._goal.max_frames
        self._bar.set_postfix_str(state, refresh=False)
        self._bar.update(last.frames - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _describe(self, point: Point, workers: int) -> str:
        if not workers:
            return "waiting for the scheduler to get a worker"
        return f"{point.frame_errors}/{self._goal.min_errors} errors of {printable(point.decoder)}"
