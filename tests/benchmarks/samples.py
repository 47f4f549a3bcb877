"""Tiny benchmarks for the tests of the command. A worker imports this file by its bare name."""

import itertools
import os
import time

import polarsdr
from benchmarks.definition import Ratio, Timed, benchmark


def is_other_installation():
    return polarsdr.__version__ == "other"


def samples(seconds):
    return Timed(itertools.cycle([1.01 * seconds, seconds]).__next__)


@benchmark("timing", "work", Ratio("units", "µs", "slower", of_other_commit=True))
def mixed(quick):
    """One row got slower, one faster, and one is new."""
    print("what a benchmark prints is not taken for a reply")
    yield "slower", {"µs": samples(1e-6 if is_other_installation() else 2e-6)}
    yield "faster", {"µs": samples(6e-6 if is_other_installation() else 3e-6)}
    yield "new", {"µs": samples(4e-6), "size": len(polarsdr.__all__)}


@benchmark("count", "case")
def raises(quick):
    """Fails after a row."""
    yield "first", {"count": 1}
    raise RuntimeError("the signal was lost")


@benchmark("timing", "case")
def crashes(quick):
    """Its process dies at the first sample after the warm-up."""
    calls = itertools.count()
    yield "first", {"µs": Timed(lambda: next(calls) and os._exit(3))}


@benchmark("timing", "case")
def hangs(quick):
    """Never answers."""
    time.sleep(600)
    yield "first", {}


@benchmark("count", "case")
def counts_well(quick):
    """Gives one count."""
    yield "all", {"count": 1234, "curve": [1, 2]}
