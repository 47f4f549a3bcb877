"""The answers with which a report leads: what was delivered, how late, and at what cost."""

from typing import NamedTuple

from polarsdr.analysis.report import lateness
from polarsdr.analysis.report.figures import Figures, budgets_ms
from polarsdr.analysis.report.page import duration, number, percent
from polarsdr.analysis.thresholds import CELL_GONE_SECONDS, FEW_PERCENT, MANY_PERCENT, exceeds

_SEVERITIES = ("good", "fair", "bad")


class Answer(NamedTuple):
    """One tile. Its `severity` sets the colour: "good", "fair", "bad", or "" for none."""

    question: str
    answer: str
    detail: str
    severity: str = ""


def answers(recording: Figures) -> list[Answer]:
    """Return a recording's answers. The first is what was delivered, of all that there was."""
    delivered = _delivered(recording)
    found = [delivered] if delivered else []
    if not recording["frames"]:
        detail = "The receiver found none in this run."
        if attempts := recording["totals"].get("search_attempts"):
            detail = f"The search rejected all its {attempts:,} candidates for a cell."
        return [*found, Answer("Good frames", "No frames", detail, "bad")]
    frames = _good_frames(recording)
    if delivered:
        frames = frames._replace(question="Good frames, of those found")
        if delivered.severity != "good" and frames.severity == "good":
            frames = frames._replace(severity="")  # green would distract from the loss
    found.append(frames)
    if any(cell["blocks"] for cell in recording["cells"]):
        found.append(_cells(recording))
    found += [_budget(recording), _cost(recording)]
    if recording["frames_long_list"]:
        found.append(_long_lists(recording))
    return found


def _severity(lost: float, total: float) -> str:
    if exceeds(lost, total - lost, MANY_PERCENT):
        return "bad"
    return "fair" if exceeds(lost, total - lost, FEW_PERCENT) else "good"


def _is_checked(recording: Figures) -> bool:
    return recording["has_crc"] or recording["frame_errors"] is not None


def _delivered(recording: Figures) -> Answer | None:
    """Return the share of messages or of the signal, or None if the frames alone tell it."""
    totals = recording["totals"]
    lost = totals.get("samples_lost", 0)
    received = totals.get("samples", 0)
    samples = received + lost
    loss = f"{lost:,} of {samples:,} samples were lost, and any frames in them"
    message_counts = [count for key, count in totals.items() if key.startswith("messages_")]
    if any(message_counts) or (message_counts and recording["frames"]):
        _, answer, detail, severity = _messages(recording)
        if lost:
            detail += f"; {loss}"
        if (of_samples := _severity(lost, samples)) != "good":
            answer += f", from {percent(received, samples)} of the samples"
        return Answer("Delivered", answer, detail, max(severity, of_samples, key=_SEVERITIES.index))
    if not lost:
        return None
    if not recording["frames"]:
        return Answer("Delivered", "Nothing", loss, "bad")
    if not _is_checked(recording):
        answer = f"At most {percent(received, samples)} of the signal"
        return Answer("Delivered", answer, loss, _severity(lost, samples))
    right, frames = recording["frames_right"], recording["frames"]
    good, total = received * right, samples * frames
    return Answer(
        "Delivered",
        f"{percent(good, total)} of the signal",
        f"{loss}; of the rest, {percent(right, frames)} was good",
        _severity(total - good, total),
    )


def _messages(recording: Figures) -> Answer:
    complete, lost, dropped, foreign = (
        recording["totals"].get(f"messages_{key}", 0)
        for key in ("complete", "incomplete", "dropped", "foreign")
    )
    if not (known := complete + lost):
        detail = "Frames were found, but none held a part of a message"
        if foreign:
            detail = f"Only other senders' came, {foreign:,} in all: check --link-id"
        return Answer("Delivered", "No messages", detail, "bad")
    details = [f"{complete:,} came whole and {lost:,} did not"]
    if dropped:
        details.append(f"the output dropped {dropped:,}")
    if foreign:
        details.append(f"{foreign:,} more were other senders'")
    if uncounted := recording["runs_without_totals"]:
        details.append(f"{uncounted:,} of the runs left no count of their messages")
    good = max(complete - dropped, 0)
    noun = "message" if known == 1 else "messages"
    answer = f"{good:,} of {known:,} {noun}"
    return Answer("Delivered", answer, "; ".join(details), _severity(known - good, known))


def _good_frames(recording: Figures) -> Answer:
    frames, good, totals = recording["frames"], recording["frames_right"], recording["totals"]
    if not _is_checked(recording):
        detail = f"The code has no CRC to check {frames:,} frames by"
        return Answer("Good frames", "Unknown", detail, "fair")
    details = [
        f"{good:,} of {frames:,}",
        f"{recording['frames_failed']:,} failed, {recording['frames_shed']:,} shed",
    ]
    if recording["frame_errors"] is not None:
        details.append(f"{recording['frame_errors']:,} differ from what was sent")
    if recording["samples_lost"] and not totals.get("samples_lost"):
        details.append(f"{recording['samples_lost']:,} samples lost")
    if recording["rows_missed"]:
        details.append(f"{recording['rows_missed']:,} more are missing from the recording")
    if attempts := totals.get("search_attempts"):
        details.append(f"the search also rejected {attempts:,} candidates for a cell")
    severity = _severity(frames - good, frames)
    if recording["frames_of_link"] and "messages_complete" not in totals:
        details.append("messages are counted only when a run ends, so some may have been lost")
        if severity == "good":
            severity = ""
    elif recording["runs_without_totals"]:
        details.append("a run's end is not recorded, as when it still runs or was killed")
    return Answer("Good frames", percent(good, frames), "; ".join(details), severity)


def _cells(recording: Figures) -> Answer:
    last_heard_s: dict[int, float] = {}
    for beam in recording["cells"]:
        if beam["blocks"]:
            last_heard_s[beam["pci"]] = max(beam["last_heard_s"], last_heard_s.get(beam["pci"], 0))
    silences = {pci: recording["duration_s"] - at for pci, at in sorted(last_heard_s.items())}
    gone = [
        f"cell {pci} was not heard in the last {duration(seconds)}"
        for pci, seconds in silences.items()
        if seconds > CELL_GONE_SECONDS
    ]
    detail = "; ".join(gone) or "heard until the end"
    return Answer("Cells", f"PCI {', '.join(map(str, silences))}", detail, "fair" if gone else "")


def _budget(recording: Figures) -> Answer:
    latency = recording["latency_ms"]
    spread = f"99% within {number(latency['p99'], 'ms')}, the worst {number(latency['max'], 'ms')}"
    if not (budgets := budgets_ms(recording)):
        return Answer("Latency, with no budget", f"{number(latency['p50'], 'ms')} median", spread)
    question = f"Budget of {budgets[0]:g} ms"
    if len(budgets) > 1:
        question = f"Budgets from {budgets[0]:g} to {budgets[-1]:g} ms"
    frames, late, shed = (recording[key] for key in ("frames", "deadline_misses", "frames_shed"))
    reduced = recording["frames_reduced"]
    if not (shed or late or recording["frames_reduced_failed"]):
        shorter = f"; {reduced:,} got a shorter list, and none of those failed" if reduced else ""
        return Answer(question, "Held", f"No frame late{shorter}; {spread}", "good")
    counts = {"shed": shed, "late": late, "cut short": reduced}
    shares = [f"{percent(count, frames)} {name}" for name, count in counts.items() if count]
    details = [f"{shed:,} shed, {late:,} late and {reduced:,} given a shorter list"]
    if cause := lateness.main_cause(recording):
        details.append(cause)
    details.append(spread)
    if shed or reduced:
        details.append(
            "the decoder lacked time: lower the rate or the list size, or raise the budget"
        )
    severity = "bad" if exceeds(late + shed, frames - late - shed, FEW_PERCENT) else "fair"
    return Answer(question, ", ".join(shares), "; ".join(details), severity)


def _cost(recording: Figures) -> Answer:
    means = {name: number(mean) for name, mean in recording["means"].items()}
    answer = number(recording["decode_us"], "µs")
    detail = (
        f"{means['llr_updates']} LLR updates, {means['sorts']} sorts and "
        f"{means['mean_paths']} live paths, on average"
    )
    if reduced := recording["frames_reduced"]:
        share = percent(reduced, recording["frames"] - recording["frames_shed"])
        detail += f". The budget cut the list for {share} of the decoded frames"
    severity = "fair" if recording["frames_reduced_failed"] else ""
    return Answer("Decoder cost per frame", answer, detail, severity)


def _long_lists(recording: Figures) -> Answer:
    rescued, tried = recording["frames_rescued"], recording["frames_long_list"]
    spent_us = recording["long_list_seconds"] * 1e6
    detail = f"of {tried:,} that got a long list; {number(spent_us / 1e3, 'ms')} in all"
    if rescued:
        detail += f", or {number(spent_us / rescued, 'µs')} for each frame rescued"
    answer = f"{rescued:,} ({percent(rescued, recording['frames'])})"
    return Answer("Frames rescued by long lists", answer, detail)
