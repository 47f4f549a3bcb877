"""What a recording's header, metadata or name says about its samples."""

from collections import deque
from dataclasses import dataclass, field

from polarsdr.io.recordings.formats import SampleFormat


@dataclass(frozen=True)
class Segment:
    """A run of samples without a break. It lasts until the next one starts."""

    start: int = 0
    """Its first sample, counted within the file."""
    index: int = 0
    """The same sample, counted in the stream that was recorded, lost samples included."""
    gap: bool = False
    """It does not continue the segment before it."""
    header_bytes: int = 0
    """What to skip before its samples."""
    unix_time: float | None = None
    """When its first sample was taken."""
    frequency_hz: float | None = None
    """Where the radio was tuned, if that is said here."""


@dataclass(frozen=True)
class Layout:
    format: SampleFormat
    sample_rate: float | None = None
    frequency_hz: float | None = None
    data_bytes: int | None = None
    """The length of the samples, where they do not run to the end of the file."""
    segments: tuple[Segment, ...] = (Segment(),)
    later: deque[Segment] = field(default_factory=deque)
    """Segments that turn up as the samples are read. An empty read follows each."""
    notes: tuple[str, ...] = ()
    """Oddities that the user should hear of."""
