"""A report's sections on recordings: the answers first, and then the evidence."""

import json
from collections.abc import Iterable, Iterator, Sequence
from itertools import starmap

from polarsdr.analysis.report import lateness, page
from polarsdr.analysis.report.delivered import Answer, delivered, is_checked, mood
from polarsdr.analysis.report.figures import Figures, budgets_ms
from polarsdr.analysis.report.page import Markup, number, percent, tag
from polarsdr.analysis.report.run_charts import RecordingCharts

SETTINGS = {
    "frequency_hz": ("frequency", 1e-6, " MHz", "none"),
    "gain_db": ("gain", 1, " dB", "auto"),
    "ppm": ("ppm", 1, "", "none"),
    "search_offset_hz": ("offset", 1e-3, " kHz", "none"),
    "budget_us": ("budget", 1e-3, " ms", "none"),
    "max_list_size": ("list size", 1, "", "none"),
}  # each column's name, factor and unit, and what a null means
TOTALS = {
    "messages_complete": "Messages that came whole",
    "messages_incomplete": "Messages lost",
    "messages_dropped": "Messages that the output dropped",
    "messages_foreign": "Other senders' messages",
    "search_attempts": "Guesses that were no cell",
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


def answers(recording: Figures) -> list[Answer]:
    lead = delivered(recording)
    found = [lead] if lead else []
    if not recording["frames"]:
        detail = "The receiver found none in this run."
        if attempts := recording["totals"].get("search_attempts"):
            detail = f"The search tried {attempts:,} guesses, and none was a cell."
        return [*found, ("Good frames", "No frames", detail, "bad")]
    question, answer, detail, of_frames = _good_frames(recording)
    if lead:
        question += ", of those found"
        if lead[3] != "good" and of_frames == "good":  # no comfort, with so much missing
            of_frames = ""
    found += [(question, answer, detail, of_frames), _budget(recording), _cost(recording)]
    if recording["frames_long_list"]:
        found.append(_long_lists(recording))
    return found


def _good_frames(recording: Figures) -> Answer:
    frames, good = recording["frames"], recording["frames_right"]
    if not is_checked(recording):
        return (
            "Good frames",
            "Unknown",
            f"The code has no CRC to check {frames:,} frames by",
            "fair",
        )
    detail = "{frames_right:,} of {frames:,}; {frames_failed:,} failed, {frames_shed:,} shed"
    if recording["frame_errors"] is not None:
        detail += "; {frame_errors:,} differ from what was sent"
    if recording["samples_lost"] and not recording["totals"].get("samples_lost"):
        detail += "; {samples_lost:,} samples lost"
    if recording["rows_missed"]:
        detail += "; {rows_missed:,} more are missing from the recording"
    if attempts := recording["totals"].get("search_attempts"):
        detail += f"; besides, the search tried {attempts:,} guesses that were no cell"
    detail = detail.format_map(recording)
    return "Good frames", percent(good, frames), detail, mood(frames - good, frames)


def _budget(recording: Figures) -> Answer:
    latency = recording["latency_ms"]
    spread = f"99% within {number(latency['p99'], 'ms')}, the worst {number(latency['max'], 'ms')}"
    if not (budgets := budgets_ms(recording)):
        return "Latency, with no budget", f"{number(latency['p50'], 'ms')} median", spread, ""
    question = f"Budget of {budgets[0]:g} ms"
    if len(budgets) > 1:
        question = f"Budgets from {budgets[0]:g} to {budgets[-1]:g} ms"
    frames, late, shed = (recording[key] for key in ("frames", "deadline_misses", "frames_shed"))
    reduced = recording["frames_reduced"]
    counts = {"shed": shed, "late": late, "cut short": reduced}
    if not (shed or late or recording["frames_reduced_failed"]):
        shorter = f"; {reduced:,} got a shorter list, and none of those failed" if reduced else ""
        return question, "Held", f"No frame late{shorter}; {spread}", "good"
    answer = ", ".join(
        f"{percent(count, frames)} {name}" for name, count in counts.items() if count
    )
    details = [f"{shed:,} shed, {late:,} late and {reduced:,} given a shorter list"]
    details += [*lateness.main_cause(recording), spread]
    if shed or reduced:
        details += ["the decoder lacked time: lower the rate or the list size, or raise the budget"]
    return question, answer, "; ".join(details), "fair" if late + shed <= frames / 100 else "bad"


def _cost(recording: Figures) -> Answer:
    means = _means(recording)
    answer = f"{number(recording['decode_us'], 'µs')}, {means['llr_updates']} LLR updates"
    detail = "{sorts} sorts and {mean_paths} live paths, on average".format_map(means)
    if reduced := recording["frames_reduced"]:
        share = percent(reduced, recording["frames"] - recording["frames_shed"])
        detail += (
            f". The budget cut the list for {share} of the decoded frames: in full it costs more"
        )
    return (
        "Decoder cost per frame",
        answer,
        detail,
        "fair" if recording["frames_reduced_failed"] else "",
    )


def _long_lists(recording: Figures) -> Answer:
    rescued, tried = recording["frames_rescued"], recording["frames_long_list"]
    spent_us = recording["long_list_seconds"] * 1e6
    detail = f"of {tried:,} that got a long list; {number(spent_us / 1e3, 'ms')} in all"
    if rescued:
        detail += f", or {number(spent_us / rescued, 'µs')} for each frame rescued"
    answer = f"{rescued:,} ({percent(rescued, recording['frames'])})"
    return "Frames rescued by long lists", answer, detail, ""


def summaries(recordings: Sequence[Figures]) -> Iterator[Markup]:
    for index, each in enumerate(recordings):
        facts = [each["decoder"] or ""]
        if each["frames"]:
            facts += [f"lists up to {each['list_size']}", page.duration(each["duration_s"])]
            facts += [f"{len(each['runs'])} runs, end to end"] * (len(each["runs"]) > 1)
        heading = tag("h3", page.label(each["name"], index), tag("small", " · ".join(facts)))
        tiles = tag("div", *(page.tile(*answer) for answer in answers(each)), kind="tiles")
        yield tag("section", heading, tiles, kind="answers")


def evidence(recordings: Sequence[Figures]) -> Iterator[Markup]:
    labels = [page.label(each["name"], index) for index, each in enumerate(recordings)]
    shown = [
        (label, each) for label, each in zip(labels, recordings, strict=True) if each["frames"]
    ]
    if shown:
        yield from lateness.sections(shown)
        yield from _cells(shown)
        yield from _changes(shown)
        drawn = RecordingCharts(recordings)
        yield tag(
            "section",
            page.legend(drawn.labels) if drawn.labels else "",
            *_charts("Over time", drawn.over_time()),
            *_charts("Latency", drawn.latency()),
            *_charts("Work", drawn.work()),
            *_charts("Gaps and sheds", drawn.losses()),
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
    """The rows know only of those that a frame followed."""
    return max(recording["samples_lost"], recording["totals"].get("samples_lost", 0))


def _gaps(shown: Sequence[tuple[Markup, Figures]]) -> Markup:
    rows = [
        (label, page.duration(gap["seconds"]), number(gap["frame"]), number(gap["samples_lost"]))
        for label, each in shown
        for gap in each["longest_gaps"]
    ]
    if rows:
        return page.table(["The longest gaps", "at", "before frame", "samples lost"], rows)
    if any(_samples_lost(each) for _, each in shown):
        return tag("p", "Samples were lost after the last frame.")
    shed = any(each["frames_shed"] for _, each in shown)
    return tag("p", "No sample was lost." if shed else "No sample was lost, and no frame shed.")


def _cells(shown: Sequence[tuple[Markup, Figures]]) -> Iterator[Markup]:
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


def _changes(shown: Sequence[tuple[Markup, Figures]]) -> Iterator[Markup]:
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
    if isinstance(value, str):
        return f"{column} {value}"
    name, factor, unit, unset = SETTINGS[column]
    digits = 10 if column == "frequency_hz" else 6  # the others are single floats
    return f"{name} {unset}" if value is None else f"{name} {value * factor:.{digits}g}{unit}"


def _side_by_side(title: str, columns: Sequence[tuple[Markup, dict[str, str]]]) -> Markup:
    names = dict.fromkeys(name for _, cells in columns for name in cells)
    rows = [[name, *(cells.get(name, "–") for _, cells in columns)] for name in names]
    return tag("section", tag("h2", title), page.table(["", *(c[0] for c in columns)], rows))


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
