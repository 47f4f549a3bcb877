"""Frame statistics over the intervals between snapshots, and their weighted combination."""

from collections.abc import Mapping, Sequence
from typing import Any

from polarsdr.analysis.fields import has_crc, number_field

COUNTS = (
    "frames",
    "frames_ok",
    "frames_failed",
    "frames_shed",
    "deadline_misses",
    "frames_reduced",
    "frame_errors",
)
MEANS = ("esn0_db", "offset_hz", "list_size", "llr_updates")
# A reading covers the last second. If frames are rare, it reaches further back for a few of them.
READING_SECONDS = 1.0
LONGEST_READING_SECONDS = 10.0
READING_FRAMES = 5

#: The `COUNTS`, `MEANS` and latencies of the frames between two snapshots, and its end `at`.
Interval = dict[str, Any]
#: Rates a second, percentages of frames, means, and latencies in ms. None stands for unknown.
Reading = dict[str, Any]


def parse_interval(header: Mapping[str, Any], now: float) -> Interval:
    """Return the interval that ends with this snapshot, which arrived at `now`."""
    recent = header.get("recent")
    return {
        "at": now,
        "seconds": round(number_field(recent, "seconds") or 0, 6),
        "is_checked": has_crc(header) or number_field(recent, "frame_errors") is not None,
        **{key: max(0, round(number_field(recent, key) or 0)) for key in COUNTS},
        **{key: number_field(recent, "mean", key) for key in MEANS},
        "p50_ms": number_field(recent, "latency_ms", "p50"),
        "max_ms": number_field(recent, "latency_ms", "max"),
    }


def current_reading(intervals: Sequence[Interval], now: float) -> Reading:
    """Combine the latest of `intervals`, which are in the order of their times."""
    chosen, frames = [], 0
    for interval in reversed(intervals):
        age_s = now - interval["at"]
        if age_s >= LONGEST_READING_SECONDS:
            break
        if age_s > READING_SECONDS and frames >= READING_FRAMES:
            break
        chosen.append(interval)
        frames += interval["frames"]
    return combine(chosen)


def combine(intervals: Sequence[Interval]) -> Reading:
    """Return one reading of all these intervals, with each mean weighted by its frames."""
    total = {key: sum(each[key] for each in intervals) for key in (*COUNTS, "seconds")}
    frames, seconds = total["frames"], total["seconds"]
    bad = max(total["frames_failed"] + total["frames_shed"], total["frame_errors"])
    is_checked = all(each["is_checked"] for each in intervals if each["frames"])
    worst_ms = [each["max_ms"] for each in intervals if each["max_ms"] is not None]
    reading = {
        "frames": frames,
        "frame_rate": _ratio(frames, seconds),
        "good_rate": _ratio(frames - bad, seconds) if is_checked else None,
        "error_percent": _ratio(100 * bad, frames) if is_checked else None,
        "reduced_percent": _ratio(100 * total["frames_reduced"], frames),
        "shed_percent": _ratio(100 * total["frames_shed"], frames),
        "late_percent": _ratio(100 * total["deadline_misses"], frames),
        "max_ms": max(worst_ms, default=None),
    }
    for key in (*MEANS, "p50_ms"):
        known = [(each[key], _weight(key, each)) for each in intervals if each[key] is not None]
        weighted_sum = sum(mean * weight for mean, weight in known)
        reading[key] = _ratio(weighted_sum, sum(weight for _, weight in known))
    return reading


def _ratio(numerator: float, denominator: float) -> float | None:
    return round(numerator / denominator, 4) if denominator > 0 else None


def _weight(key: str, interval: Interval) -> int:
    """Return how many frames a mean covers. Shed frames have no list, work or latency."""
    if key in ("esn0_db", "offset_hz"):
        return interval["frames"]
    return max(0, interval["frames"] - interval["frames_shed"])
