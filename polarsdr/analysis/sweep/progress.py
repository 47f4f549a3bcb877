"""What a sweep shows on the terminal while it runs: a bar for the current level."""

import sys
import time
from typing import Any

from tqdm import tqdm

from polarsdr.analysis.sweep.points import StopRule, SweepPoint
from polarsdr.analysis.sweep.schedule import LevelScheduler
from polarsdr.base.terminal import printable

LOG_SECONDS = 30


class SweepProgress:
    """A progress bar. Without a terminal, it logs a line for each level and every half minute."""

    def __init__(self, stop_rule: StopRule, unit: str = " dB") -> None:
        self._stop_rule, self._unit = stop_rule, unit
        self._bar: Any = None
        self._showing: tuple[LevelScheduler, bool] | None = None
        self._logged_at = 0.0

    def show(self, level: LevelScheduler, workers: int) -> None:
        """Show the progress of the level's point that needs the most frames."""
        points = level.unfinished().values()
        last = max(points, key=lambda point: point.expected_frames(self._stop_rule))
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
        self._bar.total = (
            last.expected_frames(self._stop_rule) if known else self._stop_rule.max_frames
        )
        self._bar.set_postfix_str(state, refresh=False)
        self._bar.update(last.frames - self._bar.n)

    def close(self) -> None:
        """Remove the bar."""
        if self._bar is not None:
            self._bar.close()

    def _describe(self, point: SweepPoint, workers: int) -> str:
        if not workers:
            return "waiting for the scheduler to get a worker"
        errors = f"{point.frame_errors}/{self._stop_rule.min_errors}"
        return f"{errors} errors of {printable(point.decoder)}"
