"""The part of a report that says why frames were late."""

from collections.abc import Iterator, Sequence

from polarsdr.analysis.report import page
from polarsdr.analysis.report.figures import LATENCY_PARTS, Figures
from polarsdr.analysis.report.page import Markup, number, tag

_ADVICE = {
    "waiting": "They queued behind earlier frames, or the receiver was kept off its core. Give it "
    "a core of its own, and have the sender send small messages evenly.",
    "decoding": "If their work is well above that of the frames on time, they were hard: try a "
    "shorter list or a cheaper variant. If not, their batch was large or held a hard frame, or "
    "the receiver was kept off its core.",
    "publishing": "An output was slow, such as a disk or the reader of a pipe, or the receiver "
    "was kept off its core, perhaps by a subscriber that it woke.",
}
_HEADINGS = ("waiting (µs)", "decoding (µs)", "publishing (µs)", "LLR updates")


def main_cause(recording: Figures) -> str | None:
    """Return a phrase on the part of the latency that made the most frames late, if any did."""
    if not (rows := _late(recording)):
        return None
    return f"{rows[0]['frames']:,} spent longest {rows[0]['longest_part']}"


def sections(shown: Sequence[tuple[Markup, Figures]]) -> Iterator[Markup]:
    """Yield a table and advice for the late frames of `shown`: recordings with their labels."""
    with_late = [(label, each) for label, each in shown if _late(each)]
    if with_late:
        yield tag("h2", "Why frames were late")
    for label, each in with_late:
        rows = [
            [_name(row), *(number(row[key]) for key in ("frames", *LATENCY_PARTS, "llr_updates"))]
            for row in each["lateness"]
        ]
        yield page.table([label, "frames", *(f"mean {text}" for text in _HEADINGS)], rows)
    parts = dict.fromkeys(row["longest_part"] for _, each in with_late for row in _late(each))
    for part in parts:
        yield tag("p", tag("strong", f"Longest {part}."), _ADVICE[part], kind="advice")


def _late(recording: Figures) -> list[Figures]:
    return [row for row in recording["lateness"] if row["longest_part"]]


def _name(row: Figures) -> str:
    return f"Late, longest {row['longest_part']}" if row["longest_part"] else "On time"
