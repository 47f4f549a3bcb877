"""The files of GNU Radio's File Meta Sink, whose headers are serialised PMTs.

The sink starts a header at each tag, and after each million samples. A new `rx_freq` is a retuning,
and a jump in `rx_time` is a gap. A run has one sample rate, so a new `rx_rate` ends the reading
with an error.
"""

import os
import struct
from collections.abc import Callable, Iterator
from contextlib import closing
from fractions import Fraction
from typing import Any

from polarsdr.io.files import Input
from polarsdr.io.recordings.formats import SampleFormat
from polarsdr.io.recordings.layout import CaptureSegment, RecordingLayout
from polarsdr.io.recordings.unpacked import PIECE_BYTES, Unpacked, UnpackError, note_cut_short

_HEADER_BYTES, _LONGEST_EXTRAS = 149, 1 << 24
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}
_TRUE, _TUPLE = 0x00, 0x0C  # PMT type tags, like the keys above
_KINDS = {0: "i", 1: "i", 2: "i", 3: "i", 5: "f", 6: "f"}  # by gr_file_types
_LEAST_UNIX_TIME = 10**9  # a smaller time counts from the start of the radio or the flowgraph


def is_header(head: bytes) -> bool:
    """Whether these first bytes are a header of the sink."""
    return head[:4] in (b"\x09\x07\x02\x00", b"\x07\x07\x02\x00") and b"rx_rate" in head


def attached(file: Input) -> tuple[Input, RecordingLayout]:
    """Open a file whose headers lie between its samples."""

    def is_empty(header: bytes) -> bool:
        return not _value(header, "bytes") and is_header(file.peek(_HEADER_BYTES))

    def next_header() -> bytes:
        while (header := _read_header(file)) and is_empty(header):
            pass
        return header

    return _segmented(file, file.name, next_header)


def detached(file: Input) -> tuple[Input, RecordingLayout] | None:
    """Open a file whose headers lie beside it in NAME.hdr, or return None if there are none."""
    if not os.path.isfile(f"{file.path}.hdr"):
        return None
    with closing(Input(f"{file.path}.hdr")) as header_file:
        if not is_header(header_file.peek(_HEADER_BYTES)):
            return None
        listed = [*iter(lambda: _read_header(header_file), b"")]
    headers = iter([each for each in listed[:-1] if _value(each, "bytes")] + listed[-1:])
    return _segmented(file, header_file.name, lambda: next(headers, b""))


def _segmented(
    file: Input, name: str, next_header: Callable[[], bytes]
) -> tuple[Input, RecordingLayout]:
    """The samples under all the headers. Later segments join the layout as they are read."""

    def samples(header: bytes) -> Iterator[bytes]:
        timeline, position = _Timeline(header), 0
        while True:
            # A flowgraph that is killed leaves the last length at zero.
            declared = _value(header, "bytes")
            left = declared or 1 << 62
            while left and (data := file.read(min(left, PIECE_BYTES))) is not None:
                left -= len(data)
                yield data
            if declared and left:
                raise EOFError
            if left or not (header := next_header()):
                return
            position += declared // layout.format.sample_bytes
            if (rate := _value(header, "rx_rate")) != layout.sample_rate:
                raise UnpackError(
                    f"{name} changes its sample rate to {rate} at sample {position:,}, "
                    "so it was read only that far"
                )
            if segment := timeline.segment_at(position, header):
                layout.later.append(segment)
                yield b""

    layout = _layout(name, first := next_header())
    return Unpacked(file, samples(first)), layout


class _Timeline:
    """Tells a radio's time tags from the times that the sink fills in.

    At another tag the sink repeats the last time. After a full segment it adds that one's length.
    """

    def __init__(self, header: bytes) -> None:
        self._rate, self._frequency_hz = _value(header, "rx_rate") or 0, _value(header, "rx_freq")
        self._time = self._tagged_time = _value(header, "rx_time") or 0
        self._start = self._tagged_start = self._lost = 0

    def segment_at(self, start: int, header: bytes) -> CaptureSegment | None:
        """The segment that starts at this sample, or None if the last one goes on."""
        time, frequency_hz = _value(header, "rx_time") or 0, _value(header, "rx_freq")
        passed = (time - self._time) * self._rate
        is_tagged = time != self._time and abs(passed - (start - self._start)) >= 1
        is_retuned = frequency_hz not in (None, self._frequency_hz)
        gap = is_retuned and self._frequency_hz is not None
        self._time, self._start = time, start
        if is_retuned:
            self._frequency_hz = frequency_hz
        if is_tagged:
            if (time < _LEAST_UNIX_TIME) == (self._tagged_time < _LEAST_UNIX_TIME):
                lost = round((time - self._tagged_time) * self._rate) - (start - self._tagged_start)
                self._lost, gap = self._lost + max(lost, 0), gap or lost != 0
            self._tagged_time, self._tagged_start = time, start
        elif not is_retuned:
            return None
        unix_time = float(time) if is_tagged else None
        return CaptureSegment(start, start + self._lost, gap, 0, unix_time, frequency_hz)


def _read_header(file: Input) -> bytes:
    if len(header := file.take(_HEADER_BYTES)) < _HEADER_BYTES:
        if header:
            note_cut_short(file)
        return b""
    extras = (_value(header, "strt") or 0) - _HEADER_BYTES
    if not is_header(header) or not 0 <= extras <= _LONGEST_EXTRAS:
        raise ValueError(f"{file.name} has a damaged header")
    return header + file.take(extras)


def _layout(name: str, header: bytes) -> RecordingLayout:
    is_complex, kind = _value(header, "cplx") is True, _KINDS.get(_value(header, "type"))
    item_bytes = _value(header, "size") or 0
    width = item_bytes // 2 if is_complex else item_bytes
    if kind is None or width not in ((4, 8) if kind == "f" else (1, 2, 4)):
        raise ValueError(f"{name} has a damaged header, or holds vectors")
    start = CaptureSegment(unix_time=float(_value(header, "rx_time") or 0) or None)
    stored = SampleFormat(kind, width, is_complex)
    return RecordingLayout(
        stored, _value(header, "rx_rate"), _value(header, "rx_freq"), segments=(start,)
    )


def _value(header: bytes, key: str) -> Any:
    """The number, boolean or time that follows this key in a header, or None."""
    _, found, rest = header.partition(struct.pack(">BH", 2, len(key)) + key.encode())
    rest = rest[:23].ljust(23, b"\xff") if found else b"\xff"
    if rest[0] == _TUPLE:
        seconds, fraction = struct.unpack_from(">5xxQxd", rest)
        # Exact, since a float of the seconds since 1970 is coarser than a sample.
        return seconds + Fraction(fraction) if abs(fraction) < 1 << 32 else None
    if rest[0] in _NUMBERS:
        return struct.unpack_from(_NUMBERS[rest[0]], rest, 1)[0]
    return rest[0] == _TRUE or None
