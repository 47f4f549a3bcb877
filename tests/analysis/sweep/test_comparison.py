"""Levels and losses, on drawn counts whose true curves are known."""

import math

import numpy as np
import pytest

from polarsdr.analysis.sweep.comparison import crossing, threshold

LEVELS, TARGET = (1.0, 1.5, 2.0, 2.5, 3.0), 2e-3


def row(level, errors, frames, **more):
    counts = {"frame_errors": errors, "frames": frames, "fer": errors / frames}
    return {"level": level, "ebn0": level} | counts | more


def draw(rng, loss_db, slope, errors=100):
    """The baseline passes `TARGET` at 1.8 dB. The other decoder fails wherever it does."""
    rows, baseline = [], []
    for level in LEVELS:
        theirs = TARGET * math.exp(-5 * (level - 1.8))
        ours = TARGET * math.exp(-slope * (level - 1.8 - loss_db))
        frames, more = round(errors / ours), round(errors / theirs) - round(errors / ours)
        both, lost, _ = rng.multinomial(frames, [theirs, ours - theirs, 1 - ours])
        pairs = {"baseline_errors": both, "frames_lost": lost, "frames_won": 0}
        rows.append(row(level, both + lost, frames, **pairs))
        baseline.append(row(level, both + rng.binomial(more, theirs), frames + more))
    return rows, baseline


@pytest.mark.parametrize(
    ("loss_db", "slope", "share"), [(0.02, 5, 0.3), (0.15, 5, 0.8), (0.9, 3, 0.8)]
)
def test_a_loss_is_covered_by_an_interval_narrower_than_the_two_curves(loss_db, slope, share):
    rng, covered, levels_covered, shares = np.random.default_rng(0), 0, 0, []
    for _ in range(500):
        rows, baseline = draw(rng, loss_db, slope)
        ours, theirs = (threshold(each, baseline, TARGET) for each in (rows, baseline))
        covered += ours["loss_db_low"] < loss_db < ours["loss_db_high"]
        levels_covered += theirs["level_low"] < 1.8 < theirs["level_high"]
        together = sum(each["level_high"] - each["level_low"] for each in (ours, theirs))
        shares.append((ours["loss_db_high"] - ours["loss_db_low"]) / together)
    assert 0.91 < covered / 500 < 0.99 and 0.92 < levels_covered / 500 < 0.98
    assert max(shares) < 1 and np.mean(shares) < share


def test_a_large_loss_is_not_guessed_beyond_the_last_point():
    rows, baseline = draw(np.random.default_rng(0), 1.5, 2)
    assert threshold(rows, baseline, TARGET)["loss_db"] is None


def test_crossings_are_interpolated_between_well_measured_points():
    rows = [row(1, 100, 1e3), row(2, 100, 1e5), row(3, 1, 1e6)]
    assert crossing(rows, 1e-2).value == pytest.approx(1.5)
    assert crossing(rows, 0.5) is crossing(rows, 1e-4) is None
