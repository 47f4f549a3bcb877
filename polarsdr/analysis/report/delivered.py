"""A report's first answer: what was delivered, of all that there was."""

from polarsdr.analysis.report.figures import Figures
from polarsdr.analysis.report.page import percent

Answer = tuple[str, str, str, str]  # the question, the answer, its detail, and good, fair or bad

_MOODS = ["good", "fair", "bad"]


def mood(misses: float, whole: float) -> str:
    return "good" if misses <= whole / 100 else "fair" if misses <= whole / 10 else "bad"


def is_checked(recording: Figures) -> bool:
    return recording["has_crc"] or recording["frame_errors"] is not None


def delivered(recording: Figures) -> Answer | None:
    """None if the frames that were found are all there was, as far as is known."""
    totals = recording["totals"]
    lost = totals.get("samples_lost", 0)
    samples = totals.get("samples", 0) + lost
    details = [f"{lost:,} of {samples:,} samples were lost, and any frames in them"] if lost else []
    if any(count for key, count in totals.items() if key.startswith("messages_")):
        answer, detail, of_messages = _messages(recording)
        if mood(lost, samples) != "good":
            answer += f", from {percent(samples - lost, samples)} of the samples"
        worst = max(of_messages, mood(lost, samples), key=_MOODS.index)
        return "Delivered", answer, "; ".join([detail, *details]), worst
    if not lost:
        return None
    good, whole, answer = samples - lost, samples, "At most {} of the signal"
    if not recording["frames"]:
        return "Delivered", "Nothing", details[0], "bad"
    if is_checked(recording):
        good, whole = good * recording["frames_right"], whole * recording["frames"]
        answer = "{} of the signal"
        details += [
            f"of the rest, {percent(recording['frames_right'], recording['frames'])} was good"
        ]
    answer = answer.format(percent(good, whole))
    return "Delivered", answer, "; ".join(details), mood(whole - good, whole)


def _messages(recording: Figures) -> tuple[str, str, str]:
    complete, lost, dropped, foreign = (
        recording["totals"].get(f"messages_{key}", 0)
        for key in ("complete", "incomplete", "dropped", "foreign")
    )
    if not (known := complete + lost):
        detail = f"All {foreign:,} that came were other senders': check --link-id"
        return "No messages", detail, "bad"
    details = [f"{complete:,} came whole and {lost:,} did not"]
    if dropped:
        details += [f"the output dropped {dropped:,}"]
    if foreign:
        details += [f"{foreign:,} more were other senders'"]
    if unknown := recording["runs_without_totals"]:
        details += [f"{unknown:,} of the runs left no count of their messages"]
    good = max(complete - dropped, 0)
    answer = f"{good:,} of {known:,} message{'' if known == 1 else 's'}"
    return answer, "; ".join(details), mood(known - good, known)
