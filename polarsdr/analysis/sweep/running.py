"""Runs one code's sweep to its end, in its folder if it has one."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from polarsdr.analysis.sweep.designs import Designer, saved_design
from polarsdr.analysis.sweep.entrants import Entrant
from polarsdr.analysis.sweep.experiment import Experiment
from polarsdr.analysis.sweep.point import Goal, Point
from polarsdr.analysis.sweep.pools import DaskPool, LocalPool, Pool, local_cores
from polarsdr.analysis.sweep.progress import Progress
from polarsdr.analysis.sweep.results import Results, resuming
from polarsdr.analysis.sweep.schedule import Level, advance
from polarsdr.code.embedding import Code

SAVE_SECONDS = 1.0


@dataclass(frozen=True)
class Job:
    """What a sweep's codes share. `preparing` wraps the building of decoders, which can be slow."""

    entrants: Sequence[Entrant]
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
    digests = {each: experiment.digest(each) for each in job.entrants}
    designer = Designer(experiment) if experiment.design_each else None
    with ExitStack() as stack:
        results = stack.enter_context(resuming(folder, fresh)) if folder else fresh
        for entrant, digest in digests.items():
            results.refuse_changed(entrant.name, digest)
        if designer:
            _adopt_earlier_designs(experiment, designer, results)
        asked = {
            level: {each: results.point(each.name, level, digests[each]) for each in job.entrants}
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
                        if designer:
                            level.codes = _designed(experiment, designer, asked[level.value])
                        for each in level.unfinished():
                            experiment.decoder(each.recipe, level.value, level.codes.get(each))
                unit = "" if results.about["axis"] == "probability" else " dB"
                _measure(
                    pending, Progress(goal, unit) if job.progress else None, pool, results, folder
                )
            finished = True
        except KeyboardInterrupt:
            finished = False
    points = {(each.name, level): asked[level][each] for each in job.entrants for level in levels}
    return Results(results.about, points), results, finished


def _adopt_earlier_designs(experiment: Experiment, designer: Designer, results: Results) -> None:
    """Formats 1 and 2 kept no designs. Theirs were for SC, and BPSK in white noise or erasures."""
    for point in results.points.values():
        if point.frames and not point.design:
            if not (experiment.channel.is_plain or experiment.channel.takes_probability):
                raise ValueError(
                    "--output holds counts of codes that were designed for BPSK in white noise, "
                    "and not for this channel: choose another --output"
                )
            point.design = saved_design(designer.matched(point.level))


def _designed(
    experiment: Experiment, designer: Designer, points: Mapping[Entrant, Point]
) -> dict[Entrant, Code]:
    """Each point's code. One that has counts keeps the code that they came from."""
    codes: dict[Entrant, Code] = {}
    for entrant, point in points.items():
        if not point.design:
            list_size = experiment.longest_list(entrant.recipe)
            point.design = saved_design(designer.best(point.level, list_size))
        codes[entrant] = designer.restored(point.design)
    return codes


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
