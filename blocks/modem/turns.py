"""Round-robin turns after a half-duplex station's burst, in place of random slots.

A half-duplex radio neither sends nor listens while it switches, so two stations that decide within
that time collide. Under load, several wait for the end of each burst, and random slots then collide
often whatever their length. So the other stations get a turn each, in the cyclic order of their
runs, from the sender's onward. Each works out that order from the stations that it has heard, and
the turns' length from the burst's tail, so nothing is sent for the purpose.
"""

from collections.abc import Collection
from dataclasses import dataclass

# A second round serves the packets that came during the first. Each station measures the tail
# itself, and the error adds up from turn to turn, which bounds their number.
_ROUNDS, _MAX_TURNS = 2, 8


@dataclass(frozen=True)
class Turns:
    """The turns that follow one burst, as one station sees them. Times are in seconds."""

    own: tuple[float, ...]  # when this station's turns begin
    grace_s: float  # how far into its turn a packet may come, and still be sent in it
    end: float  # when random access resumes

    def first_for(self, ready_at: float) -> float | None:
        """Return the start of the first own turn for a packet that is ready at that time."""
        return next((start for start in self.own if ready_at <= start + self.grace_s), None)


def turns_after(
    burst_end: float, tail_s: float, step_s: float, sender: int, own: int, heard: Collection[int]
) -> Turns | None:
    """Return the turns after a burst of the run `sender`, or None if the stations are too many.

    `own` is this station's run, and `heard` holds the other recent ones. `step_s` is the step of
    carrier sense. The sender itself gets no turn.
    """
    order = sorted({own, *heard} - {sender}, key=lambda run: (run < sender, run))
    if len(order) > _MAX_TURNS:
        return None
    # A turn holds the grace, a switch, which the tail outlasts, and a step to sense the signal.
    grace_s = tail_s / 2 + step_s
    first, turn_s = burst_end + tail_s, grace_s + tail_s + step_s
    order = (order * _ROUNDS)[:_MAX_TURNS]
    starts = tuple(first + turn * turn_s for turn, run in enumerate(order) if run == own)
    return Turns(starts, grace_s, first + len(order) * turn_s)
