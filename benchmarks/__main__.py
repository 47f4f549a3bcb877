"""Run benchmarks, store their results, and generate docs/measurements.md's tables and pictures.

A timing needs a quiet machine. A count, such as an error rate, does not depend on load.
Each benchmark's docstring in benchmarks/suites/ states its method.
"""

import argparse
import inspect
import sys
import time
from collections import defaultdict
from collections.abc import Mapping
from datetime import date
from pathlib import Path

from benchmarks import comparison, page, pictures, runner, store
from benchmarks.definition import Benchmark
from benchmarks.installations import installation
from benchmarks.suites import all_benchmarks
from polarsdr.base import checks

_OURS = "this version"


def main(argv: list[str] | None = None) -> int:
    """Run the command. The status is 1 if a benchmark failed; the others are stored even so."""
    benchmarks = all_benchmarks()
    parser = _parser(benchmarks)
    args = parser.parse_args(argv)
    try:
        chosen = [] if args.page else _chosen(args.names, benchmarks)
        others = dict(map(installation, args.beside))
    except ValueError as error:
        parser.error(str(error))
    pythons = {_OURS: Path(sys.executable), **others}
    samples: dict[str, dict[str, list[float]]] = defaultdict(dict)
    failed = []
    try:
        for benchmark in chosen:
            started = time.monotonic()
            measured = runner.run(benchmark, pythons, args.quick)
            if not _report(benchmark, measured, args.quick, args.store):
                failed.append(benchmark.name)
            print(f"{benchmark.name} took {time.monotonic() - started:.0f} s.\n", flush=True)
            for label, measurement in measured.items():
                for (row, column), seconds in measurement.samples.items():
                    samples[label][f"{benchmark.name}: {row}: {column}"] = seconds
    finally:
        if args.store:
            text = page.refreshed(page.PAGE.read_text(encoding="utf-8"), benchmarks)
            page.PAGE.write_text(text, encoding="utf-8")
    for label in others:
        print(comparison.compare(label, samples[label], samples[_OURS]))
    if args.store:
        pictures.draw_all(benchmarks if args.page else [each.name for each in chosen])
    if failed:
        print(f"Failed, and not stored: {', '.join(failed)}", file=sys.stderr)
        return 1
    return 0


def _report(
    benchmark: Benchmark, measured: Mapping[str, runner.Measurement], quick: bool, save: bool
) -> bool:
    """Print a benchmark's table, and perhaps store it. False if this version failed to run it."""
    ours = measured[_OURS]
    if ours.error:
        print(f"{benchmark.name} failed: {ours.error}", file=sys.stderr)
        return False
    others = {label: each for label, each in measured.items() if label != _OURS}
    beside = {label: each.figures for label, each in others.items() if each.figures}
    result = store.StoredResult(
        store.this_machine(), str(date.today()), quick, ours.figures, beside
    )
    if save:
        store.save(benchmark.name, result)
    print(page.table([(benchmark, result)]))
    for label, each in others.items():
        if each.error:
            part = "the other rows" if each.figures else "it"
            print(f"{label} cannot run {part}: {each.error.splitlines()[-1]}")
    return True


def _chosen(names: list[str], benchmarks: Mapping[str, Benchmark]) -> list[Benchmark]:
    wanted = {
        checks.choice("benchmark", name, [*benchmarks, "timings", "counts"]) for name in names
    }
    return [
        each for name, each in benchmarks.items() if not names or {name, f"{each.kind}s"} & wanted
    ]


def _parser(benchmarks: Mapping[str, Benchmark]) -> argparse.ArgumentParser:
    listing = [
        f"  {name:<20}{each.kind:<8}{(inspect.getdoc(each.measure) or name).splitlines()[0]}"
        for name, each in benchmarks.items()
    ]
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog="benchmarks:\n" + "\n".join(listing),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help='a benchmark, "timings" or "counts" (default: all)'
    )
    parser.add_argument(
        "--beside",
        action="append",
        default=[],
        metavar="COMMIT",
        help="build this commit, or take this installation's Python, and run it in turns with "
        "this version; may be repeated",
    )
    parser.add_argument("--quick", action="store_true", help="less work, and rough figures")
    parser.add_argument(
        "--no-store", dest="store", action="store_false", help="only print the figures"
    )
    parser.add_argument(
        "--page", action="store_true", help="run nothing: only generate the tables and pictures"
    )
    return parser


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit("Interrupted.")
