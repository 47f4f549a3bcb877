"""What a recording's header, metadata or name says about its samples."""

from collections import deque
from dataclasses import dataclass, field

from polarsdr.io.recordings.formats import SampleFormat


@dataclass(frozen=True)
class CaptureSegment:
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
    """The centre frequency, if the recording gives one for this segment."""


@dataclass(frozen=True)
class RecordingLayout:
    """The format, the rate in samples/s, the centre frequency and the segments of a recording."""

    format: SampleFormat
    sample_rate: float | None = None
    frequency_hz: float | None = None
    data_bytes: int | None = None
    """The length of the samples, where they do not run to the end of the file."""
    segments: tuple[CaptureSegment, ...] = (CaptureSegment(),)
    later: deque[CaptureSegment] = field(default_factory=deque)
    """Segments that are found while the samples are read. An empty read follows each."""
    notes: tuple[str, ...] = ()
    """Warnings for the user."""
