"""Runs one code's sweep to its end, in its folder if it has one."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from polarsdr.analysis.sweep.designs import CodeDesigner, saved_design
from polarsdr.analysis.sweep.experiment import Experiment
from polarsdr.analysis.sweep.named_decoders import NamedDecoder
from polarsdr.analysis.sweep.points import StopRule, SweepPoint
from polarsdr.analysis.sweep.pools import DaskPool, LocalPool, WorkerPool, local_cores
from polarsdr.analysis.sweep.progress import SweepProgress
from polarsdr.analysis.sweep.results import Results, resuming
from polarsdr.analysis.sweep.schedule import LevelScheduler, advance
from polarsdr.code.embedding import Code

SAVE_SECONDS = 1.0  # the most work that a crash loses


@dataclass(frozen=True)
class SweepSettings:
    """What all codes of a sweep share. `preparing` wraps the slow building of decoders."""

    decoders: Sequence[NamedDecoder]
    min_errors: int
    max_frames: int
    workers: int | None
    scheduler: str | None
    progress: bool
    preparing: Callable[[], AbstractContextManager[Any]] = nullcontext


def run_sweep(
    settings: SweepSettings,
    experiment: Experiment,
    fresh: Results,
    levels: Sequence[float],
    folder: Path | None,
) -> tuple[Results, Results, bool]:
    """Measure every decoder at every level, resuming from `folder` if there is one.

    Returns the points that were requested, all that the folder holds, and False if Ctrl-C ended it.
    """
    stop_rule = StopRule(settings.min_errors, settings.max_frames, experiment.chunk_frames)
    digests = {each: experiment.digest(each) for each in settings.decoders}
    designer = CodeDesigner(experiment) if experiment.design_each else None
    with ExitStack() as stack:
        results = stack.enter_context(resuming(folder, fresh)) if folder else fresh
        for named, digest in digests.items():
            results.refuse_changed(named.name, digest)
        if designer:
            _adopt_earlier_designs(experiment, designer, results)
        requested = {
            level: {
                each: results.point(each.name, level, digests[each]) for each in settings.decoders
            }
            for level in levels
        }
        pending = [
            LevelScheduler(experiment, level, points, stop_rule)
            for level, points in requested.items()
        ]
        try:
            with closing(_open_pool(settings)) as pool:
                # Building each decoder here shows wrong values early, and fills numba's cache.
                with settings.preparing():
                    for level in pending:
                        if designer:
                            level.codes = _designed_codes(
                                experiment, designer, requested[level.value]
                            )
                        for each in level.unfinished():
                            experiment.decoder(each.recipe, level.value, level.codes.get(each))
                unit = "" if results.about["axis"] == "probability" else " dB"
                progress = SweepProgress(stop_rule, unit) if settings.progress else None
                _measure(pending, progress, pool, results, folder)
            finished = True
        except KeyboardInterrupt:
            finished = False
    points = {
        (each.name, level): requested[level][each] for each in settings.decoders for level in levels
    }
    return Results(results.about, points), results, finished


def _open_pool(settings: SweepSettings) -> WorkerPool:
    if settings.scheduler:
        return DaskPool(settings.scheduler, settings.workers)
    return LocalPool(settings.workers or local_cores())


def _adopt_earlier_designs(
    experiment: Experiment, designer: CodeDesigner, results: Results
) -> None:
    """Recompute the designs of sweep formats 1 and 2, which stored none.

    They were for SC, on BPSK in white noise or on erasures.
    """
    for point in results.points.values():
        if point.frames and not point.design:
            if not (experiment.channel.is_binary_awgn or experiment.channel.takes_probability):
                raise ValueError(
                    "--output holds counts of codes that were designed for BPSK in white noise, "
                    "and not for this channel: choose another --output"
                )
            point.design = saved_design(designer.matched(point.level))


def _designed_codes(
    experiment: Experiment, designer: CodeDesigner, points: Mapping[NamedDecoder, SweepPoint]
) -> dict[NamedDecoder, Code]:
    """Return each point's code. A point that has counts keeps the code that they came from."""
    codes: dict[NamedDecoder, Code] = {}
    for named, point in points.items():
        if not point.design:
            list_size = experiment.longest_list(named.recipe)
            point.design = saved_design(designer.best(point.level, list_size))
        codes[named] = designer.restored(point.design)
    return codes


def _measure(
    levels: list[LevelScheduler],
    progress: SweepProgress | None,
    pool: WorkerPool,
    results: Results,
    folder: Path | None,
) -> None:
    """Run the levels, saving every second and at the end, also after an error."""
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
