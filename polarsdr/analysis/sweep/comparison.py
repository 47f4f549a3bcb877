"""What curves need for an error rate, and what they lose against a baseline on the same noise."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from polarsdr.analysis.sweep.intervals import Z_95

LEAST_ERRORS = 10  # for a point to be interpolated
_MOST_PAIRED_RATIO = 2  # of the errors; over a larger loss, the slope at one place misleads
Row = Mapping[str, Any]


class Estimate(NamedTuple):
    value: float
    deviation: float  # the standard deviation that sampling gives it

    def interval(self, key: str) -> dict[str, float]:
        """The value and its 95% interval, under `key`, `key_low` and `key_high`."""
        reach = Z_95 * self.deviation
        return {
            key: self.value,
            f"{key}_low": self.value - reach,
            f"{key}_high": self.value + reach,
        }


def crossing(rows: Sequence[Row], fer: float) -> Estimate | None:
    """The level at which a curve passes through `fer`, by logarithmic interpolation."""
    ends = _segment(rows, fer)
    if not ends:
        return None
    high, low = ends
    fall, step = math.log(high["fer"] / low["fer"]), low["level"] - high["level"]
    share = math.log(high["fer"] / fer) / fall
    deviation = math.hypot((1 - share) * _log_deviation(high), share * _log_deviation(low))
    return Estimate(high["level"] + share * step, deviation * abs(step) / fall)


def log_ratio(errors: float, lost: float, won: float) -> Estimate:
    """ln of a decoder's errors over the baseline's `errors`, on the same frames.

    Frames on which the two agree add no doubt, so this is sharper than two curves.
    """
    own = max(errors + lost - won, 0.5)
    # One more difference than was seen keeps the interval open where there was none.
    return Estimate(math.log(own / errors), math.sqrt((lost + won + 1) / (own * errors)))


def loss_from_ratio(ratio: Estimate, slope: Estimate) -> Estimate:
    """In dB, where `slope` is −d ln FER / dB."""
    loss = ratio.value / slope.value
    return Estimate(loss, math.hypot(ratio.deviation, loss * slope.deviation) / slope.value)


def threshold(rows: Sequence[Row], baseline: Sequence[Row], fer: float) -> dict[str, Any]:
    """A curve's level at `fer`, and its loss there, each with a 95% interval."""
    level, at = crossing(rows, fer), crossing(baseline, fer)
    found: dict[str, Any] = dict.fromkeys(_NONE.interval("level") | _NONE.interval("loss_db"))
    if level:
        found |= level.interval("level")
    if not at or rows[0]["ebn0"] is None:
        return found
    if rows is baseline:
        return found | _NONE.interval("loss_db")
    # Pairs are sharper for a small loss. A decoder with a large one ends its points early, on
    # frames among which the baseline has few errors, and then the two crossings are sharper.
    losses = [_paired_loss(rows, baseline, fer, at.value)]
    if level:
        losses.append(Estimate(level.value - at.value, math.hypot(level.deviation, at.deviation)))
    loss = min(filter(None, losses), key=lambda each: each.deviation, default=None)
    return found | loss.interval("loss_db") if loss else found


def _paired_loss(
    rows: Sequence[Row], baseline: Sequence[Row], fer: float, at: float
) -> Estimate | None:
    high, low = _segment(baseline, fer)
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
    if abs(ratio.value) > math.log(_MOST_PAIRED_RATIO) or fall / step <= 0:
        return None
    doubt = math.hypot(_log_deviation(high), _log_deviation(low))
    return loss_from_ratio(ratio, Estimate(fall / step, doubt / abs(step)))


def _segment(rows: Sequence[Row], fer: float) -> Sequence[Row]:
    """The neighbouring points above and below `fer`, or none."""
    for pair in pairwise(rows):
        high, low = sorted(pair, key=lambda row: -row["fer"])
        if high["fer"] > fer >= low["fer"] and low["frame_errors"] >= LEAST_ERRORS:
            return high, low
    return ()


def _log_deviation(row: Row) -> float:
    return math.sqrt((1 - row["fer"]) / row["frame_errors"])


_NONE = Estimate(0.0, 0.0)
