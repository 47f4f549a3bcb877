"""The files of GNU Radio's File Meta Sink: headers of serialised PMTs, inline or beside."""

import os
import struct
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from polarsdr.io.files import Input
from polarsdr.io.recordings.formats import SampleFormat
from polarsdr.io.recordings.layout import Layout, Segment
from polarsdr.io.recordings.unpacked import PIECE_BYTES, Unpacked, note_cut_short

_HEADER_BYTES, _LONGEST_EXTRAS = 149, 1 << 24
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}
_TRUE, _TUPLE = 0x00, 0x0C
_KINDS = {0: "i", 1: "i", 2: "i", 3: "i", 5: "f", 6: "f"}  # by gr_file_types


def is_header(head: bytes) -> bool:
    return head[:4] in (b"\x09\x07\x02\x00", b"\x07\x07\x02\x00") and b"rx_rate" in head


def attached(file: Input) -> tuple[Input, Layout]:
    def samples(header: bytes) -> Iterator[bytes]:
        while header:
            # A flowgraph that is killed leaves the last length at zero.
            declared = _value(header, "bytes")
            left = declared or (0 if is_header(file.peek(_HEADER_BYTES)) else 1 << 62)
            while left and (data := file.read(min(left, PIECE_BYTES))) is not None:
                left -= len(data)
                yield data
            if declared and left:
                raise EOFError
            header = _read_header(file)

    first = _read_header(file)
    return Unpacked(file, samples(first)), _layout(file.name, first)


def detached(path: str) -> Layout | None:
    if not os.path.isfile(f"{path}.hdr"):
        return None
    with closing(Input(f"{path}.hdr")) as headers:
        is_ours = is_header(headers.peek(_HEADER_BYTES))
        return _layout(headers.name, _read_header(headers)) if is_ours else None


def _read_header(file: Input) -> bytes:
    if len(header := file.take(_HEADER_BYTES)) < _HEADER_BYTES:
        if header:
            note_cut_short(file)
        return b""
    extras = (_value(header, "strt") or 0) - _HEADER_BYTES
    if not is_header(header) or not 0 <= extras <= _LONGEST_EXTRAS:
        raise ValueError(f"{file.name} has a damaged header")
    return header + file.take(extras)


def _layout(name: str, header: bytes) -> Layout:
    is_complex, kind = _value(header, "cplx") is True, _KINDS.get(_value(header, "type"))
    width = (_value(header, "size") or 0) // (1 + is_complex)
    if kind is None or width not in ((4, 8) if kind == "f" else (1, 2, 4)):
        raise ValueError(f"{name} has a damaged header, or holds vectors")
    start = Segment(unix_time=_value(header, "rx_time") or None)
    stored = SampleFormat(kind, width, is_complex)
    return Layout(stored, _value(header, "rx_rate"), _value(header, "rx_freq"), segments=(start,))


def _value(header: bytes, key: str) -> Any:
    """The number, truth or time that follows this symbol, or None."""
    _, found, rest = header.partition(struct.pack(">BH", 2, len(key)) + key.encode())
    rest = rest[:23].ljust(23, b"\xff") if found else b"\xff"
    if rest[0] == _TUPLE:
        return sum(struct.unpack_from(">5xxQxd", rest))
    if rest[0] in _NUMBERS:
        return struct.unpack_from(_NUMBERS[rest[0]], rest, 1)[0]
    return rest[0] == _TRUE or None
