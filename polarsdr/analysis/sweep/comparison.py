"""What curves need for an error rate, and what they lose against a baseline on the same noise."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

from polarsdr.analysis.sweep.intervals import Z_95

LEAST_ERRORS = 10  # for a point to be interpolated
Row = Mapping[str, Any]


def crossing_db(rows: Sequence[Row], fer: float, key: str = "fer") -> float | None:
    """The level at which a curve passes through `fer`, by logarithmic interpolation."""
    for left, right in pairwise(rows):
        high, low = sorted((left, right), key=lambda row: -row[key])
        if high[key] > fer >= low[key] and low["frame_errors"] >= LEAST_ERRORS:
            share = math.log(high[key] / fer) / math.log(high[key] / low[key])
            return high["level"] + share * (low["level"] - high["level"])
    return None


def paired_loss(errors: float, lost: float, won: float, slope: float) -> tuple[float, float, float]:
    """In dB, with its 95% interval. `errors` are the baseline's, and `slope` is −d ln FER / dB.

    Frames on which the two agree add no doubt, so this is far sharper than two curves.
    """
    own = max(errors + lost - won, 0.5)
    centre, doubt = math.log(own / errors), Z_95 * math.sqrt((lost + won + 1) / (own * errors))
    return centre / slope, (centre - doubt) / slope, (centre + doubt) / slope


def threshold(rows: Sequence[Row], baseline: Sequence[Row], fer: float) -> dict[str, Any]:
    """A curve's level at `fer`, and its loss there, each with a 95% interval."""
    level = crossing_db(rows, fer)
    ends = [crossing_db(rows, fer, key) for key in ("fer_low", "fer_high")]
    found = {"level": level, "level_low": ends[0], "level_high": ends[1]}
    if rows[0].get("probability") is not None:
        found["level_low"], found["level_high"] = ends[::-1]
    found |= dict.fromkeys(("loss_db", "loss_db_low", "loss_db_high"))
    at = crossing_db(baseline, fer) if rows[0]["ebn0"] is not None else None
    for left, right in pairwise(baseline):
        own = [row for row in rows if row["level"] in (left["level"], right["level"])]
        if at is None or not left["level"] < at <= right["level"] or len(own) < 2:
            continue
        step = right["level"] - left["level"]
        slope, share = math.log(left["fer"] / right["fer"]) / step, (at - left["level"]) / step
        if slope > 0 and all(row.get("baseline_errors") for row in own):
            first, second = (
                paired_loss(row["baseline_errors"], row["frames_lost"], row["frames_won"], slope)
                for row in own
            )
            losses = [a + share * (b - a) for a, b in zip(first, second, strict=True)]
            # Over a large loss the slope changes, and then the curves' own crossings are better.
            shift = level - at - losses[0] if level is not None and losses[0] > step / 2 else 0
            found |= dict(zip(list(found)[3:], (loss + shift for loss in losses), strict=True))
    return found
