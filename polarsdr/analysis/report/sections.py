"""A report's sections on recordings: the answers first, and then the evidence."""

import json
from collections.abc import Iterable, Iterator, Sequence
from itertools import starmap

from polarsdr.analysis.report import lateness, page
from polarsdr.analysis.report.answers import answers
from polarsdr.analysis.report.figures import Figures
from polarsdr.analysis.report.page import Markup, number, percent, tag
from polarsdr.analysis.report.run_charts import RecordingCharts

Labelled = Sequence[tuple[Markup, Figures]]  # the recordings that have frames, with their labels

# By column: the name, the factor to the unit, the unit, and what a null means.
SETTINGS = {
    "frequency_hz": ("frequency", 1e-6, " MHz", "none"),
    "gain_db": ("gain", 1, " dB", "auto"),
    "ppm": ("ppm", 1, "", "none"),
    "search_offset_hz": ("offset", 1e-3, " kHz", "none"),
    "budget_us": ("budget", 1e-3, " ms", "none"),
    "max_list_size": ("list size", 1, "", "none"),
}
TOTALS = {
    "messages_complete": "Messages that came whole",
    "messages_incomplete": "Messages lost",
    "messages_dropped": "Messages that the output dropped",
    "messages_foreign": "Other senders' messages",
    "search_attempts": "Candidates that the search rejected",
}
EFFORTS = {
    "full": "the selected decoder",
    "reduced": "a shorter list",
    "cheap": "the cheapest pass",
    "none": "shed",
}
REASONS = {
    "no_budget": "no budget",
    "in_time": "there was time",
    "crc_passed": "the CRC passed",
    "out_of_time": "no time for more",
    "overload": "overload",
    "hopeless": "no hope in a long list",
}


def summaries(recordings: Sequence[Figures]) -> Iterator[Markup]:
    """Yield a section for each recording, with its name and the tiles of its answers."""
    for index, each in enumerate(recordings):
        notes = [each["decoder"] or ""]
        if each["frames"]:
            notes += [f"longest list used {each['list_size']}", page.duration(each["duration_s"])]
            if len(each["runs"]) > 1:
                notes.append(f"{len(each['runs'])} runs, end to end")
        heading = tag("h3", page.label(each["name"], index), tag("small", " · ".join(notes)))
        tiles = tag("div", *(page.tile(*answer) for answer in answers(each)), kind="tiles")
        yield tag("section", heading, tiles, kind="answers")


def evidence(recordings: Sequence[Figures]) -> Iterator[Markup]:
    """Yield the tables and charts, which show all recordings side by side, and their settings."""
    labels = [page.label(each["name"], index) for index, each in enumerate(recordings)]
    shown = [
        (label, each) for label, each in zip(labels, recordings, strict=True) if each["frames"]
    ]
    if shown:
        yield from lateness.sections(shown)
        yield from _cells(shown)
        yield from _changes(shown)
        plots = RecordingCharts(recordings)
        yield tag(
            "section",
            page.legend(plots.labels) if plots.labels else "",
            *_charts("Over time", plots.over_time()),
            *_charts("Latency", plots.latency()),
            *_charts("Work", plots.work()),
            *_charts("Gaps and sheds", plots.losses()),
            _gaps(shown),
        )
        tables = {"Effort": _efforts, "Totals": _totals, "Means per decoded frame": _means}
        for title, cells in tables.items():
            yield _side_by_side(title, [(label, cells(each)) for label, each in shown])
    if recordings:
        yield tag("h2", "Configuration")
    for label, each in zip(labels, recordings, strict=True):
        about = {key: each[key] for key in ("runs", "software_version", "cpu", "isa", "config")}
        text = json.dumps(about, indent=2, ensure_ascii=False)
        yield tag("details", tag("summary", label), tag("pre", text))


def _charts(title: str, figures: Iterable[Markup]) -> list[Markup]:
    return [tag("h2", title), tag("div", *figures, kind="charts")]


def _samples_lost(recording: Figures) -> int:
    """Return the samples lost in all. The rows alone lack those after the last frame."""
    return max(recording["samples_lost"], recording["totals"].get("samples_lost", 0))


def _gaps(shown: Labelled) -> Markup:
    rows = [
        (label, page.duration(gap["seconds"]), number(gap["frame"]), number(gap["samples_lost"]))
        for label, each in shown
        for gap in each["longest_gaps"]
    ]
    if rows:
        return page.table(["The longest gaps", "at", "before frame", "samples lost"], rows)
    if any(_samples_lost(each) for _, each in shown):
        return tag("p", "Samples were lost after the last frame.")
    if any(each["frames_shed"] for _, each in shown):
        return tag("p", "No sample was lost.")
    return tag("p", "No sample was lost, and no frame shed.")


def _cells(shown: Labelled) -> Iterator[Markup]:
    rows = [
        [
            label,
            *(str(cell[key]) if cell[key] is not None else "–" for key in ("pci", "beam")),
            *(number(cell["blocks"]), number(cell["blocks_failed"]), number(cell["snr_db"], "dB")),
            "–" if cell["last_heard_s"] is None else page.duration(cell["last_heard_s"]),
        ]
        for label, each in shown
        for cell in each["cells"]
    ]
    if rows:
        header = ["", "cell", "beam", "good blocks", "failed", "SNR", "last heard at"]
        yield tag("section", tag("h2", "Cells"), page.table(header, rows))


def _changes(shown: Labelled) -> Iterator[Markup]:
    rows = []
    for label, each in shown:
        for count, change in enumerate(each["first_changes"], 1):
            words = ", ".join(starmap(_setting, change["settings"].items())) or "another setting"
            rows.append([label, str(count), page.duration(change["seconds"]), words])
        if more := each["changes"] - len(each["first_changes"]):
            rows.append([label, "", "later", f"{more:,} more"])
    if rows:
        table = page.table(["", "mark", "at", "changed to"], rows)
        yield tag("section", tag("h2", "Changes while it ran"), table, kind="changes")


def _setting(column: str, value: float | str | None) -> str:
    """Return a setting's name and value, such as "gain 30 dB"."""
    if isinstance(value, str):
        return f"{column} {value}"
    name, factor, unit, unset = SETTINGS[column]
    digits = 10 if column == "frequency_hz" else 6  # the other columns are float32
    return f"{name} {unset}" if value is None else f"{name} {value * factor:.{digits}g}{unit}"


def _side_by_side(title: str, columns: Sequence[tuple[Markup, dict[str, str]]]) -> Markup:
    """Return a table with a column for each recording, and a row for each key of any of them."""
    names = dict.fromkeys(name for _, cells in columns for name in cells)
    rows = [[name, *(cells.get(name, "–") for _, cells in columns)] for name in names]
    return tag(
        "section", tag("h2", title), page.table(["", *(label for label, _ in columns)], rows)
    )


def _efforts(recording: Figures) -> dict[str, str]:
    cells = {}
    for row in sorted(recording["effort"], key=lambda row: -row["frames"]):
        effort, reason = row["effort"], row["reason"]
        name = f"{EFFORTS.get(effort, effort).capitalize()}: {REASONS.get(reason, reason)}"
        cells[name] = f"{row['frames']:,} ({percent(row['frames'], recording['frames'])})"
    return cells


def _means(recording: Figures) -> dict[str, str]:
    return {name: number(mean) for name, mean in recording["means"].items()}


def _totals(recording: Figures) -> dict[str, str]:
    latency, totals = recording["latency_ms"], recording["totals"]
    return {
        "Started (UTC)": (recording["started"] or "–")[:19].replace("T", " "),
        "Duration": page.duration(recording["duration_s"]),
        "Frames": number(recording["frames"]),
        "Frames a second": number(recording["frames_per_second"]),
        "Passed the CRC": number(recording["frames_ok"]) if recording["has_crc"] else "no CRC",
        "Failed": number(recording["frames_failed"]),
        "Rescued by long lists": number(recording["frames_rescued"]),
        "Time in long lists": number(recording["long_list_seconds"] * 1e3, "ms"),
        "Shed": number(recording["frames_shed"]),
        "Different from what was sent": number(recording["frame_errors"]),
        "Late": number(recording["deadline_misses"]),
        "Gaps": number(recording["gaps"]),
        "Samples lost": number(_samples_lost(recording)),
        **{name: number(totals[key]) for key, name in TOTALS.items() if key in totals},
        "Mean Es/N0": number(None if recording["cells"] else recording["esn0_db"], "dB"),
        "Budget": number(recording["budget_ms"], "ms"),
        "Latency, median": number(latency["p50"], "ms"),
        "Latency, 99th percentile": number(latency["p99"], "ms"),
        "Latency, worst": number(latency["max"], "ms"),
        "CPU": f"{recording['cpu']} ({recording['isa']})" if recording["cpu"] else "–",
    }
