"""Runs a benchmark in several installations, which take turns."""

import json
import os
import select
import signal
import subprocess
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from benchmarks import ROOT
from benchmarks.definition import Benchmark
from benchmarks.store import Figures

_ROUNDS, _QUICK_ROUNDS = 12, 2
# A worker that is silent for this long is taken to hang.
_TIMEOUT_S = {"timing": 300, "count": 7200}
_EXIT_TIMEOUT_S = 30


class WorkerError(Exception):
    """A worker ended or hung."""


@dataclass
class Measurement:
    """What one installation measured. After an `error`, it has only the rows before that."""

    figures: Figures = field(default_factory=dict)
    #: The seconds of each `Timed` cell, by row and column.
    samples: dict[tuple[str, str], list[float]] = field(default_factory=dict)
    error: str | None = None


def run(benchmark: Benchmark, pythons: Mapping[str, Path], quick: bool) -> dict[str, Measurement]:
    """Measure with each of the named interpreters. Only one of them works at any time."""
    with ExitStack() as stack:
        workers = {name: _Worker(stack, benchmark, each, quick) for name, each in pythons.items()}
        cells = dict.fromkeys(cell for each in workers.values() for cell in each.measured.samples)
        for _ in range(_QUICK_ROUNDS if quick else _ROUNDS):
            for row, column in cells:
                for worker in workers.values():
                    worker.sample(row, column)
        for worker in workers.values():
            worker.finish()
    return {name: worker.measured for name, worker in workers.items()}


class _Worker:
    """A `benchmarks.worker` process that has prepared its benchmark. `stack` ends it."""

    def __init__(self, stack: ExitStack, benchmark: Benchmark, python: Path, quick: bool) -> None:
        # From the clone's own folder, every interpreter would import the clone's polarsdr.
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        for package in ("benchmarks", "tools"):
            Path(folder, package).symlink_to(ROOT / package)
        arguments = [benchmark.measure.__module__, benchmark.name, "quick" if quick else "full"]
        self._process = subprocess.Popen(
            [python, "-m", "benchmarks.worker", *arguments],
            cwd=folder,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # its idle threads spin
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            process_group=0,
        )
        stack.enter_context(self._process)
        stack.callback(self._kill)
        self._timeout_s = _TIMEOUT_S[benchmark.kind]
        try:
            reply = self._read()
        except WorkerError as error:
            reply = {"rows": {}, "error": str(error)}
        self.measured = Measurement(reply["rows"], error=reply["error"])
        for row, cells in reply["rows"].items():
            self.measured.samples |= {(row, each): [] for each in cells if cells[each] is None}

    def sample(self, row: str, column: str) -> None:
        """Take one more sample of this cell, if the worker has it."""
        samples = self.measured.samples.get((row, column))
        if samples is None:
            return
        assert self._process.stdin
        try:
            self._process.stdin.write(json.dumps([row, column]).encode() + b"\n")
            seconds, figure = self._read()
        except (WorkerError, BrokenPipeError) as error:
            self.measured = Measurement(error=str(error))
            self._kill()
            return
        samples.append(seconds)
        if seconds == min(samples):
            self.measured.figures[row][column] = figure

    def finish(self) -> None:
        """Let the worker exit by itself, so that it frees what a kill would leave behind."""
        with suppress(subprocess.TimeoutExpired):
            self._process.communicate(timeout=_EXIT_TIMEOUT_S)

    def _read(self) -> Any:
        assert self._process.stdout
        if not select.select([self._process.stdout], [], [], self._timeout_s)[0]:
            self._kill()
            raise WorkerError(f"no answer came in {self._timeout_s} s")
        if not (line := self._process.stdout.readline()):
            raise WorkerError(f"its process ended with status {self._process.wait()}")
        return json.loads(line)

    def _kill(self) -> None:
        """End the worker, and the flowgraphs that it has started."""
        with suppress(ProcessLookupError):
            os.killpg(self._process.pid, signal.SIGKILL)
