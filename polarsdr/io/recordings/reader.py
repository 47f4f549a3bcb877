"""Reads a recording of any format as a stream of chunks."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from polarsdr.base import checks
from polarsdr.io.files import STANDARD_STREAM
from polarsdr.io.recordings import sigmf
from polarsdr.io.recordings.layout import CaptureSegment
from polarsdr.io.recordings.opening import open_recording
from polarsdr.io.recordings.unpacked import is_cut_short, note_cut_short, verify_rest

MAX_SAMPLE_RATE = 1e10


@dataclass(frozen=True)
class Chunk:
    """Consecutive samples, complex64 or float32. `gap` says that they do not follow the last."""

    samples: NDArray[np.complex64] | NDArray[np.float32]
    index: int
    """Of the first sample, in the stream that was recorded."""
    gap: bool


class RecordingReader:
    """Reads one channel of a file, or of standard input for "-".

    `format`, `sample_rate` and `frequency_hz` override the metadata, and that overrides the name.
    The attribute `frequency_hz` is the latest chunk's, and moves as far as the recording retunes.
    `audio` says that a sound file's channels are real signals, not I and Q. `notes` gathers
    warnings.
    """

    def __init__(
        self,
        path: str | Path,
        *,
        format: str | None = None,
        sample_rate: float | None = None,
        frequency_hz: float | None = None,
        channel: int = 0,
        audio: bool | None = None,
    ) -> None:
        self._file, layout, named = open_recording(path, format, audio)
        self.paths = [self._file.path, str(sigmf.file_pair(path)[0])]
        self.notes = self._file.notes
        self.notes += layout.notes
        try:
            self._channel = checks.integer("channel", channel, 0, layout.format.channels - 1)
            name = self._file.name if str(path) == STANDARD_STREAM else str(path)
            self.sample_rate = self._settle_rate(
                name, sample_rate, layout.sample_rate or named.sample_rate
            )
        except (ValueError, TypeError):
            self.close()
            raise
        known = (
            f for f in (frequency_hz, layout.frequency_hz, named.frequency_hz) if f is not None
        )
        self.frequency_hz = next(known, None)
        self._tuned_hz = layout.frequency_hz
        self.is_complex = layout.format.is_complex
        self._format = layout.format
        self._bytes_left = layout.data_bytes
        self._segments, self._later = deque(layout.segments), layout.later
        self._time_marks = _time_marks(layout.segments)
        self._position = self._index = 0
        self._gap = False
        self._partial = b""

    def read(self, limit: int, timeout: float | None = None) -> Chunk | None:
        """At most `limit` samples: none if a pipe is quiet for `timeout` s, and None at the end."""
        if self._later:
            self._time_marks = np.concatenate([self._time_marks, _time_marks(self._later)])
            self._segments += self._later
            self._later.clear()
        while self._segments and self._segments[0].start == self._position:
            segment = self._segments.popleft()
            self._file.skip(segment.header_bytes)
            self._index = segment.index
            self._gap |= segment.gap
            if segment.frequency_hz is not None and segment.frequency_hz != self._tuned_hz:
                self._retune(segment.frequency_hz)
        if self._segments:
            limit = min(limit, self._segments[0].start - self._position)
        data = self._whole_samples(limit, timeout)
        if data is None:
            return None
        samples = self._format.decode(data, self._channel)
        chunk = Chunk(samples, self._index, self._gap and bool(data))
        self._position += len(samples)
        self._index += len(samples)
        if data:
            self._gap = False
        return chunk

    def skip(self, count: int) -> int:
        """Seek over at most `count` samples, and return how many. A pipe must be read instead."""
        width = self._format.sample_bytes
        if self._segments:
            count = min(count, self._segments[0].start - self._position)
        count = min(
            count, self._file.seekable_bytes() // width - 1
        )  # one is left, to carry the gap
        if self._bytes_left is not None:
            count = min(count, self._bytes_left // width - 1)
        if count <= 0 or self._partial:
            return 0
        self._file.skip(count * width)
        if self._bytes_left is not None:
            self._bytes_left -= count * width
        self._position, self._index, self._gap = self._position + count, self._index + count, True
        return count

    @property
    def tells_time(self) -> bool:
        """Whether the recording says when it was taken."""
        return len(self._time_marks) > 0

    def time_of(self, indices: NDArray[np.int64]) -> NDArray[np.float64]:
        """The Unix times, in seconds, of the samples at these stream indices."""
        marks = self._time_marks[
            np.maximum(self._time_marks[:, 0].searchsorted(indices, "right") - 1, 0)
        ]
        return marks[:, 1] + (indices - marks[:, 0]) / self.sample_rate

    def close(self) -> None:
        """Close the file."""
        self._file.close()

    def _retune(self, tuned_hz: float) -> None:
        if self.frequency_hz is None:
            self.frequency_hz = tuned_hz
        elif self._tuned_hz is not None:
            self.frequency_hz += tuned_hz - self._tuned_hz
        self._tuned_hz = tuned_hz

    def _whole_samples(self, limit: int, timeout: float | None) -> bytes | None:
        width = self._format.sample_bytes
        wanted = limit * width - len(self._partial)
        if self._bytes_left is not None:
            wanted = min(wanted, self._bytes_left)
        data = self._file.read(wanted, timeout) if wanted else None
        if data is None:
            verify_rest(self._file)
            if self._bytes_left or self._segments:
                note_cut_short(self._file)
            elif self._partial and not is_cut_short(self._file):
                self.notes.append(f"{self._file.name} ends within a sample: is the format right?")
            self._partial = b""
            return None
        if self._bytes_left is not None:
            self._bytes_left -= len(data)
        data = self._partial + data
        whole = len(data) - len(data) % width
        self._partial = data[whole:]
        return data[:whole]

    def _settle_rate(self, name: str, given: float | None, recorded: float | None) -> float:
        if given is None:
            if recorded is None:
                raise ValueError(f"{name} does not clearly say its sample rate: give --sample-rate")
            return checks.real(f"the sample rate of {name}", recorded, 1, MAX_SAMPLE_RATE)
        given = checks.real("sample_rate", given, 1, MAX_SAMPLE_RATE)
        if recorded not in (None, given):
            self.notes.append(
                f"{name} says {recorded:.12g} samples/s: using {given:.12g}, as asked"
            )
        return given


def _time_marks(segments: Iterable[CaptureSegment]) -> NDArray[np.float64]:
    """(any, 2): the index and the Unix time of each segment that has one."""
    timed = [(each.index, each.unix_time) for each in segments if each.unix_time is not None]
    return np.array(timed).reshape(-1, 2)
