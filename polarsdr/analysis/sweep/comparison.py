"""The level at which a curve reaches an error rate, and its loss against a baseline."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from polarsdr.analysis.sweep.intervals import Z_95

MIN_ERRORS = 10  # for a point to be interpolated
_MAX_PAIRED_RATIO = 2  # of the errors; over a larger loss, the slope at one place misleads
Row = Mapping[str, Any]


class Estimate(NamedTuple):
    """A measured value, and its standard error."""

    value: float
    deviation: float

    def interval(self, key: str) -> dict[str, float]:
        """Return the value and its 95% interval, under `key`, `key_low` and `key_high`."""
        half_width = Z_95 * self.deviation
        return {
            key: self.value,
            f"{key}_low": self.value - half_width,
            f"{key}_high": self.value + half_width,
        }


_ZERO = Estimate(0.0, 0.0)


def crossing(rows: Sequence[Row], fer: float) -> Estimate | None:
    """Interpolate ln FER for the level at which a curve passes `fer`. None if it does not."""
    ends = _bracketing_points(rows, fer)
    if not ends:
        return None
    high, low = ends
    fall, step = math.log(high["fer"] / low["fer"]), low["level"] - high["level"]
    share = math.log(high["fer"] / fer) / fall
    deviation = math.hypot((1 - share) * _log_deviation(high), share * _log_deviation(low))
    return Estimate(high["level"] + share * step, deviation * abs(step) / fall)


def log_ratio(errors: float, lost: float, won: float) -> Estimate:
    """Estimate ln(a decoder's errors / the baseline's `errors`) on the same frames.

    Only the decoder fails on `lost` frames, and only the baseline on `won` ones. Frames on which
    the two agree add no variance, so this is more precise than comparing two curves.
    """
    own = max(errors + lost - won, 0.5)
    # One more difference than was seen keeps the interval open where there was none.
    return Estimate(math.log(own / errors), math.sqrt((lost + won + 1) / (own * errors)))


def loss_from_ratio(ratio: Estimate, slope: Estimate) -> Estimate:
    """Convert a `log_ratio` to a loss in dB, where `slope` is −d ln FER / dB."""
    loss = ratio.value / slope.value
    return Estimate(loss, math.hypot(ratio.deviation, loss * slope.deviation) / slope.value)


def threshold(rows: Sequence[Row], baseline: Sequence[Row], fer: float) -> dict[str, Any]:
    """Return a curve's `level` at `fer` and its `loss_db` there, each with a 95% interval.

    A value is None where the points do not determine it.
    """
    level, at = crossing(rows, fer), crossing(baseline, fer)
    found: dict[str, Any] = dict.fromkeys(_ZERO.interval("level") | _ZERO.interval("loss_db"))
    if level:
        found |= level.interval("level")
    if not at or rows[0]["ebn0"] is None:
        return found
    if rows is baseline:
        return found | _ZERO.interval("loss_db")
    # The paired estimate is more precise for a small loss. A decoder with a large loss ends its
    # points early, before the baseline has many errors, and then the two crossings are better.
    losses = [_paired_loss(rows, baseline, fer, at.value)]
    if level:
        losses.append(Estimate(level.value - at.value, math.hypot(level.deviation, at.deviation)))
    loss = min(filter(None, losses), key=lambda each: each.deviation, default=None)
    return found | loss.interval("loss_db") if loss else found


def _paired_loss(
    rows: Sequence[Row], baseline: Sequence[Row], fer: float, at: float
) -> Estimate | None:
    """Estimate the loss from the frames on which the two decoders differ, near the level `at`."""
    high, low = _bracketing_points(baseline, fer)
    own = {row["level"]: row for row in rows}
    pair = [own.get(row["level"], {}) for row in (high, low)]
    if not all(row.get("baseline_errors") for row in pair):
        return None
    first, second = (
        log_ratio(row["baseline_errors"], row["frames_lost"], row["frames_won"]) for row in pair
    )
    step = low["level"] - high["level"]
    share = (at - high["level"]) / step
    ratio = Estimate(
        first.value + share * (second.value - first.value),
        math.hypot((1 - share) * first.deviation, share * second.deviation),
    )
    fall = math.log(high["fer"] / low["fer"]) - (second.value - first.value)  # of its own curve
    if abs(ratio.value) > math.log(_MAX_PAIRED_RATIO) or fall / step <= 0:
        return None
    fall_deviation = math.hypot(_log_deviation(high), _log_deviation(low))
    return loss_from_ratio(ratio, Estimate(fall / step, fall_deviation / abs(step)))


def _bracketing_points(rows: Sequence[Row], fer: float) -> Sequence[Row]:
    """Return the neighbouring points above and below `fer`, or an empty tuple."""
    for pair in pairwise(rows):
        high, low = sorted(pair, key=lambda row: -row["fer"])
        if high["fer"] > fer >= low["fer"] and low["frame_errors"] >= MIN_ERRORS:
            return high, low
    return ()


def _log_deviation(row: Row) -> float:
    return math.sqrt((1 - row["fer"]) / row["frame_errors"])
