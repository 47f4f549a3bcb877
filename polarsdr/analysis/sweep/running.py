"""Runs one code's sweep to its end, in its folder if it has one."""

import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from polarsdr.analysis.sweep.axes import DecoderChoice
from polarsdr.analysis.sweep.point import Goal
from polarsdr.analysis.sweep.pools import DaskPool, LocalPool, Pool, local_cores
from polarsdr.analysis.sweep.progress import Progress
from polarsdr.analysis.sweep.results import Results, resuming
from polarsdr.analysis.sweep.schedule import Level, advance
from polarsdr.analysis.sweep.task import Experiment

SAVE_SECONDS = 1.0


@dataclass(frozen=True)
class Job:
    """What a sweep's codes share. `preparing` wraps the building of decoders, which can be slow."""

    choices: Sequence[DecoderChoice]
    min_errors: int
    max_frames: int
    workers: int | None
    scheduler: str | None
    progress: bool
    preparing: Callable[[], AbstractContextManager[Any]] = nullcontext


def run_sweep(
    job: Job, experiment: Experiment, fresh: Results, levels: Sequence[float], folder: Path | None
) -> tuple[Results, Results, bool]:
    """The points that were asked for, all that the folder holds, and whether it finished."""
    goal = Goal(job.min_errors, job.max_frames, experiment.chunk_frames)
    digests = {choice: experiment.variant_digest(choice) for choice in job.choices}
    with ExitStack() as stack:
        results = stack.enter_context(resuming(folder, fresh)) if folder else fresh
        experiment.noise_version = results.about["noise_version"]
        for choice, digest in digests.items():
            results.refuse_changed(str(choice), digest)
        asked = {
            level: {each: results.point(str(each), level, digests[each]) for each in job.choices}
            for level in levels
        }
        pending = [Level(experiment, level, points, goal) for level, points in asked.items()]
        try:
            pool: Pool = (
                DaskPool(job.scheduler, job.workers)
                if job.scheduler
                else LocalPool(job.workers or local_cores())
            )
            with closing(pool):
                # Wrong values show before any work, and what is compiled is cached for it.
                with job.preparing():
                    for level in pending:
                        for choice in level.unfinished():
                            experiment.decoder(choice, level.ebn0_db)
                unit = "" if results.about["axis"] == "probability" else " dB"
                _measure(
                    pending, Progress(goal, unit) if job.progress else None, pool, results, folder
                )
            finished = True
        except KeyboardInterrupt:
            finished = False
    points = {(str(each), level): asked[level][each] for each in job.choices for level in levels}
    return Results(results.about, points), results, finished


def _measure(
    levels: list[Level],
    progress: Progress | None,
    pool: Pool,
    results: Results,
    folder: Path | None,
) -> None:
    """However it ends, the folder has all that was counted."""
    saved_at = -SAVE_SECONDS
    try:
        for level in advance(levels, pool):
            if folder and time.monotonic() > saved_at + SAVE_SECONDS:
                results.save(folder)
                saved_at = time.monotonic()
            if progress:
                progress.show(level, pool.workers)
    finally:
        if progress:
            progress.close()
        if folder:
            results.save(folder)
