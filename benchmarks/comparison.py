"""Shows what got slower or faster than in another commit, by pyperf's test of significance."""

import subprocess
import sys
from collections.abc import Mapping

import pyperf

from benchmarks import CACHE

SAMPLES = CACHE / "samples"
_LEAST_CHANGE_PERCENT = 5  # two builds of the same code differ by a few percent

#: The sampled seconds of each timed cell, by its full name.
CellSamples = Mapping[str, list[float]]


def compare(label: str, theirs: CellSamples, ours: CellSamples) -> str:
    """Report how this version differs from the one called `label`, the slower cells first.

    The samples stay in `SAMPLES`, for pyperf's other commands.
    """
    shared = [name for name in ours if name in theirs]
    if not shared:
        return f"No timing ran in turns with {label}."
    SAMPLES.mkdir(parents=True, exist_ok=True)
    files = {SAMPLES / f"{label}.json": theirs, SAMPLES / "this-version.json": ours}
    for file, samples in files.items():
        runs = [pyperf.Run(samples[name], None, {"name": name}, False) for name in shared]
        suite = pyperf.BenchmarkSuite([pyperf.Benchmark([run]) for run in runs])
        suite.dump(str(file), replace=True)
    options = ["--group-by-speed", f"--min-speed={_LEAST_CHANGE_PERCENT}"]
    command = [sys.executable, "-m", "pyperf", "compare_to", *options, *map(str, files)]
    return f"Beside {label}, by the mean times:\n{subprocess.check_output(command, text=True)}"
