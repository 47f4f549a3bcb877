"""Sweep error rate and complexity over Eb/N0 and decoders, all on the same noise."""

import argparse
import json
import sys
import time
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING

from polarsdr.analysis.sweep.axes import parse_decoders, parse_levels
from polarsdr.base import checks, units
from polarsdr.cli.code_arguments import add_code_arguments, given_code_options, option_name
from polarsdr.cli.stopper import Stopper
from polarsdr.code.options import code_from_options

if TYPE_CHECKING:
    from polarsdr.analysis.sweep.point import Goal
    from polarsdr.analysis.sweep.pools import Pool
    from polarsdr.analysis.sweep.results import Results
    from polarsdr.analysis.sweep.schedule import Level
    from polarsdr.analysis.sweep.task import Experiment

SAVE_SECONDS = 1.0
EXAMPLES = """examples:
  polarsdr simulate --decoder sc --decoder fast-sscl --ebn0 1:2.5:0.5 --output sweep
  polarsdr simulate --decoder prune-delta:delta=10/12/14,list_size=32 --ebn0 1.5,2
  polarsdr simulate --variant-file mine.py --decoder my-rule --decoder fast-sscl
  polarsdr simulate --code pbch --ebn0 -1:2:1 --scheduler tcp://127.0.0.1:8786
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [options]"
    parser.epilog = EXAMPLES
    add = parser.add_argument
    add(
        "--decoder",
        action="append",
        metavar="NAME[:KEY=VALUE,...]",
        help="a variant and its parameters; repeat it for more, or write KEY=A/B for several "
        "values (default adaptive; see `polarsdr decoders`)",
    )
    add("--variant-file", metavar="FILE", help="a Python file of your own variants")
    add("--list-size", default="8", metavar="L", help="of decoders that name none (default 8)")
    add(
        "--ebn0",
        default="1:2.5:0.5",
        metavar="START:STOP:STEP",
        help="in dB, with STOP included; or a list such as 1,2.5 (default 1:2.5:0.5)",
    )
    add("--min-errors", default="100", metavar="N", help="frame errors a point (default 100)")
    add("--max-frames", default="10M", metavar="N", help="frames a point at most (default 10M)")
    add("--seed", default="0", metavar="N", help="fixes all payloads and noise (default 0)")
    add("--output", metavar="DIR", type=Path, help="for the table and plots; resumes what it holds")
    add("--workers", metavar="N", help="frames decoded at once (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    add("--json", action="store_true", help="print the results as one JSON object")
    add_code_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from polarsdr.analysis.sweep.point import Goal
    from polarsdr.analysis.sweep.pools import DaskPool, LocalPool, local_cores
    from polarsdr.analysis.sweep.results import Results, resuming
    from polarsdr.analysis.sweep.schedule import Level
    from polarsdr.analysis.sweep.task import Experiment
    from polarsdr.decoders.passes import MAX_LIST_SIZE
    from polarsdr.decoders.variant_file import VariantFile

    choices = [choice for text in args.decoder or ["adaptive"] for choice in parse_decoders(text)]
    ebn0s = parse_levels(args.ebn0)
    min_errors, max_frames = _count(args, "min_errors"), _count(args, "max_frames")
    workers = args.workers and _count(args, "workers", high=100_000 if args.scheduler else 1024)
    options = given_code_options(args)
    experiment = Experiment(
        code_from_options(options),
        _count(args, "seed", 0, 2**64),
        _count(args, "list_size", high=MAX_LIST_SIZE),
        None if args.variant_file is None else VariantFile.read(args.variant_file),
    )
    goal = Goal(min_errors, max_frames, experiment.chunk_frames)
    digests = {choice: experiment.variant_digest(choice) for choice in choices}

    with ExitStack() as stack:
        results = Results.begin(experiment, options)
        if args.output:
            results = stack.enter_context(resuming(args.output, results))
        for choice, digest in digests.items():
            results.refuse_changed(str(choice), digest)
        asked = {
            db: {each: results.point(str(each), db, digests[each]) for each in choices}
            for db in ebn0s
        }
        levels = [Level(experiment, db, points, goal) for db, points in asked.items()]
        try:
            pool: Pool = (
                DaskPool(args.scheduler, workers)
                if args.scheduler
                else LocalPool(workers or local_cores())
            )
            with closing(pool):
                _prepare(experiment, levels)
                _measure(levels, goal, pool, results, args.output)
            finished = True
        except KeyboardInterrupt:
            finished = False
        points = {(str(each), db): asked[db][each] for each in choices for db in ebn0s}
        _show(Results(results.about, points), finished, args.json)
        _say_what_was_kept(results, args.output, finished)
    return 0


def _count(args: argparse.Namespace, name: str, low: int = 1, high: int = 10**15) -> int:
    option = option_name(name)
    return checks.integer(option, units.number(option, getattr(args, name)), low, high)


def _prepare(experiment: "Experiment", levels: "list[Level]") -> None:
    """Wrong values show before any work, and what is compiled or calibrated is cached for it."""
    with Stopper(grace_s=0):
        for level in levels:
            for choice in level.unfinished():
                experiment.decoder(choice, level.ebn0_db)


def _measure(
    levels: "list[Level]", goal: "Goal", pool: "Pool", results: "Results", folder: Path | None
) -> None:
    """However it ends, the folder has all that was counted."""
    from polarsdr.analysis.sweep.progress import Progress
    from polarsdr.analysis.sweep.schedule import advance

    saved_at = -SAVE_SECONDS
    try:
        with closing(Progress(goal)) as progress:
            for level in advance(levels, pool):
                if folder and time.monotonic() > saved_at + SAVE_SECONDS:
                    results.save(folder)
                    saved_at = time.monotonic()
                progress.show(level, pool.workers)
    finally:
        if folder:
            results.save(folder)


def _show(results: "Results", finished: bool, as_json: bool) -> None:
    from polarsdr.analysis.sweep.table import text_table

    if as_json:
        print(json.dumps({**results.as_json(), "finished": finished}))
    else:
        print(results.title(), text_table(results.rows()), sep="\n")


def _say_what_was_kept(results: "Results", folder: Path | None, finished: bool) -> None:
    from polarsdr.analysis.sweep.plots import save_plots
    from polarsdr.analysis.sweep.results import PLOTS, TABLE

    if not folder:
        note = "Nothing was saved: --output DIR keeps a table and plots, and lets a sweep resume."
    elif not finished:
        note = f"The counts so far are in {folder}: the same command resumes."
    else:
        try:
            checks.optional_module("matplotlib", "report")
        except ValueError as error:
            note = f"Wrote {folder / TABLE}, but no plots: {error}, and then this command again."
        else:
            save_plots(results, folder)
            note = f"Wrote {', '.join((TABLE, *PLOTS))} in {folder}"
    print(note if finished else f"Interrupted. {note}", file=sys.stderr)
