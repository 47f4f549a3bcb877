"""What a receiver knows to be missing, as numbers and in words."""

from dataclasses import dataclass

from polarsdr.link.message import MAX_MESSAGE_BYTES

MAX_GAPS = 100_000  # gaps in the sequence numbers that are kept, to bound memory
_OVERLOAD_ADVICE = "the receiver was overloaded, so lower the symbol rate, or raise --budget"


@dataclass(frozen=True)
class Losses:
    """The counts of what did not arrive. All are zero if everything did."""

    nothing_came: bool = False
    messages_lost: int = 0  # packets, files and pipes that were sent in a mode
    messages_too_long: int = 0  # pipes that flowed whole, but that no single message can hold
    frames_failed: int = 0  # of a stream without messages
    frames_unreadable: int = 0  # real ones that failed, and that no known message accounts for
    # The rest is of link format 0, which numbers its frames and not its messages.
    frames_missing: int = 0
    gaps: tuple[tuple[int, int], ...] = ()  # the first and last number of each
    out_of_step: int | None = None  # the first frame that did not follow on in time
    messages_broken: int = 0
    endings_missed: int = 0  # of those, the ones whose last frame has not come


def describe(
    losses: Losses, whole_only: bool = False, max_gaps: int = MAX_GAPS, overloaded: bool = False
) -> list[str]:
    """A clause for each kind of loss, with at most `max_gaps` gaps listed. Empty if all came.

    `whole_only` is for an output that takes whole messages, and not bytes as they flow.
    `overloaded` is for a receiver that skipped samples or shed frames to keep its budget.
    """
    clauses = []
    if losses.frames_missing:
        listed = [f"{a}" if a == b else f"{a}-{b}" for a, b in losses.gaps[:max_gaps]]
        if len(losses.gaps) > max_gaps or len(listed) == MAX_GAPS:
            listed.append("...")
        verb = "is" if losses.frames_missing == 1 else "are"
        missing = _counted(losses.frames_missing, "frame")
        clauses.append(f"{missing} {verb} missing, by sequence number: {', '.join(listed)}")
    if losses.endings_missed:
        clauses.append("a message's last frame never came")
    if losses.out_of_step is not None:
        clauses.append(
            f"frame {losses.out_of_step} did not follow on in time, so it may be of another message"
        )
    if losses.messages_broken and not clauses:
        clauses.append("a message's start never came")
    if losses.messages_lost:
        lost = _counted(losses.messages_lost, "message")
        advice = _OVERLOAD_ADVICE if overloaded else "repeat, or raise --repair"
        clauses.append(f"{lost} did not come whole: {advice}")
    if losses.messages_too_long and whole_only:
        too_long = _counted(losses.messages_too_long, "message")
        clauses.append(f"{too_long} held over {MAX_MESSAGE_BYTES >> 20} MiB: write to a file")
    if losses.frames_unreadable and not losses.endings_missed:
        unreadable = _counted(losses.frames_unreadable, "frame")
        clauses.append(f"{unreadable} failed outside the messages that came")
    if losses.frames_failed:
        clauses.append(f"{_counted(losses.frames_failed, 'frame')} failed")
    if losses.nothing_came and not clauses:
        clauses.append("nothing came")
    return clauses


def _counted(count: int, thing: str) -> str:
    return f"1 {thing}" if count == 1 else f"{count:,} {thing}s"
