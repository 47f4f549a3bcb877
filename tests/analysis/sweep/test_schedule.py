"""A sweep's counts, whatever the order in which its tasks end, and their intervals."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binomtest

from polarsdr import Decoder, PolarCode
from polarsdr.analysis.sweep.experiment import Experiment
from polarsdr.analysis.sweep.intervals import wilson_interval
from polarsdr.analysis.sweep.named_decoders import name_decoders
from polarsdr.analysis.sweep.points import StopRule, SweepPoint
from polarsdr.analysis.sweep.schedule import LevelScheduler, advance
from polarsdr.analysis.sweep.task import SUMS
from tests.analysis.sweep.inline import ShufflingPool

ABOUT = {"axis": "ebn0", "baseline": None}
EXPERIMENT = Experiment(PolarCode(64, 24, "crc8"), seed=5, list_size=4)
EXPERIMENT.chunk_frames = 32
CHOICES = [*name_decoders(["sc", "fast-sscl"]).values()]


def sweep(points, pool, min_errors=40, max_frames=700, choices=CHOICES, steps=None):
    stop_rule = StopRule(min_errors, max_frames, EXPERIMENT.chunk_frames)
    levels = [
        LevelScheduler(
            EXPERIMENT,
            db,
            {c: points.setdefault((c, db), SweepPoint(c.name, db)) for c in choices},
            stop_rule,
        )
        for db in (2.0, 4.0)
    ]
    for step, _ in enumerate(advance(levels, pool)):
        if step == steps:
            break
    return {
        key: point.statistics(ABOUT | {"k": 24}) for key, point in points.items() if point.frames
    }


def test_counts_are_those_of_decoding_the_chunks_until_the_goal():
    results = sweep({}, ShufflingPool(3))
    for (choice, db), figures in results.items():
        chunks = [EXPERIMENT.chunk(db, index) for index in range(22)]
        sent, llrs = (
            np.vstack(arrays)[: figures["frames"]] for arrays in zip(*chunks, strict=True)
        )
        result = Decoder(EXPERIMENT.code, choice.name, list_size=4).decode(llrs)
        wrong = (result.bits != sent).any(axis=1)
        errors = wrong | ~result.crc_ok
        assert figures["frame_errors"] == errors.sum()
        assert figures["undetected_errors"] == (wrong & result.crc_ok).sum()
        assert figures["bit_errors"] == (result.bits != sent).sum()
        assert all(figures[name] == pytest.approx(v.mean()) for name, v in result.stats.items())
        assert errors[: (len(errors) - 1) // 32 * 32].sum() < 40
        assert errors.sum() >= 40 or len(errors) == 700
    assert {figures["frames"] == 700 for figures in results.values()} == {True, False}


@cache
def uninterrupted_sweep():
    return sweep({}, ShufflingPool(1))


@settings(max_examples=20)
@given(st.integers(1, 20), st.integers(), st.integers(0, 6), st.integers(1, 700), st.integers(1, 2))
def test_neither_workers_nor_an_earlier_part_change_the_counts(workers, seed, steps, frames, some):
    points = {}
    sweep(points, ShufflingPool(workers, seed), 10, frames, CHOICES[:some], steps)
    resumed = sweep(points, ShufflingPool(workers, seed))
    for key, figures in uninterrupted_sweep().items():
        assert resumed[key] == figures | {"mean_paths": pytest.approx(figures["mean_paths"])}


def test_chunks_levels_and_seeds_have_noise_of_their_own():
    other = Experiment(EXPERIMENT.code, 6, 4)
    draws = [(EXPERIMENT, 1, 0), (EXPERIMENT, 1, 1), (EXPERIMENT, -1, 0), (other, 1, 0)]
    assert len({each.chunk(db, index)[0][0].tobytes() for each, db, index in draws}) == 4


@pytest.mark.parametrize(("errors", "frames"), [(0, 10), (3, 10), (10, 10), (100, 10**10)])
def test_the_interval_is_wilsons(errors, frames):
    expected = binomtest(errors, frames).proportion_ci(method="wilson")
    assert wilson_interval(errors, frames) == pytest.approx(tuple(expected), rel=1e-9, abs=0)


def test_the_bit_error_interval_covers_bursty_errors():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(400):
        bursts = rng.geometric(1 / 50, rng.binomial(10_000, 0.01))
        sums = {"frames": 10_000, "frame_errors": len(bursts), "bit_errors": bursts.sum()}
        sums["squared_bit_errors"] = (bursts**2).sum()
        figures = SweepPoint("sc", 0, np.array([sums.get(name, 0.0) for name in SUMS])).statistics(
            ABOUT | {"k": 1000}
        )
        covered += figures["ber_low"] < 0.01 * 50 / 1000 < figures["ber_high"]
    assert 0.92 < covered / 400 < 0.98
