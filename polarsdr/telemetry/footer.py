"""Joins Parquet row groups without encoding them again, which pyarrow cannot do.

A file is MAGIC, the row groups' pages, a footer in Thrift's compact protocol, the footer's length,
and MAGIC. Moving a row group only changes the offsets that the footer holds for it. The field
numbers are those of parquet.thrift.
"""

import time
from collections.abc import Collection, Sequence

MAGIC = b"PAR1"
TRUE, FALSE, BYTE, I16, I32, I64, DOUBLE, BINARY, LIST, SET, MAP, STRUCT = range(1, 13)

FieldPath = tuple[int, ...]
NUM_ROWS, ROW_GROUPS = (3,), (4,)
COLUMNS, ORDINAL = (4, 1), (4, 7)
# The row group's file_offset; a column's file_offset, data_page_offset and dictionary_page_offset.
OFFSETS = {(4, 5), (4, 1, 2), (4, 1, 3, 9), (4, 1, 3, 11)}


def move_row_group(file: memoryview, position: int, ordinal: int) -> tuple[memoryview, bytes]:
    """The pages of a file's only row group, and its footer entry once they start at `position`."""
    pages, footer = _split(file)
    *numbers, (_, first, last) = _Scan(footer, {ROW_GROUPS, ORDINAL, *OFFSETS}).spans
    pieces, copied = [], first + 1  # a short list's header is one byte
    for path, start, end in numbers:
        old = _read_varint(footer, start)[0] >> 1
        # An offset of zero means "not given".
        new = ordinal if path == ORDINAL else old and old + position - len(MAGIC)
        pieces += [footer[copied:start], _varint(new << 1)]
        copied = end
    return pages, b"".join([*pieces, footer[copied:last]])


class Ending:
    """Writes the end of a file that has the schema and metadata of `example`."""

    def __init__(self, example: memoryview) -> None:
        footer = _split(example)[1]
        (_, a, b), (_, c, d) = _Scan(footer, {NUM_ROWS, ROW_GROUPS}).spans
        self._before, self._between, self._after = footer[:a], footer[b:c], footer[d:]

    def __call__(self, entries: Sequence[bytes], rows: int) -> bytes:
        count = len(entries)
        header = bytes([min(count, 15) << 4 | STRUCT]) + (_varint(count) if count >= 15 else b"")
        footer = b"".join(
            [self._before, _varint(rows << 1), self._between, header, *entries, self._after]
        )
        return footer + len(footer).to_bytes(4, "little") + MAGIC


class _Scan:
    """Finds the bytes of the `wanted` fields. `spans` lists them in the order of their ends."""

    def __init__(self, data: bytes, wanted: Collection[FieldPath]) -> None:
        self._data, self._wanted = data, wanted
        self.spans: list[tuple[FieldPath, int, int]] = []
        self._skip_struct(0, ())

    def _skip_struct(self, at: int, path: FieldPath) -> int:
        if path == COLUMNS:
            time.sleep(0)  # hands the interpreter to a decoding thread that may be waiting for it
        number = 0
        while header := self._data[at]:
            if header >> 4:
                number, start = number + (header >> 4), at + 1
            else:
                doubled, start = _read_varint(self._data, at + 1)
                number = doubled >> 1
            kind, field = header & 15, (*path, number)
            at = start if kind in (TRUE, FALSE) else self._skip(start, kind, field)
            if field in self._wanted:
                self.spans.append((field, start, at))
        return at + 1

    def _skip(self, at: int, kind: int, path: FieldPath) -> int:
        if kind in (I16, I32, I64):
            return _read_varint(self._data, at)[1]
        if kind == STRUCT:
            return self._skip_struct(at, path)
        if kind == BINARY:
            return sum(_read_varint(self._data, at))
        if kind in (LIST, SET):
            count, element = divmod(self._data[at], 16)
            count, at = _read_varint(self._data, at + 1) if count == 15 else (count, at + 1)
            for _ in range(count):
                at = self._skip(at, element, path)
            return at
        return at + {TRUE: 1, FALSE: 1, BYTE: 1, DOUBLE: 8}[kind]


def _split(file: memoryview) -> tuple[memoryview, bytes]:
    start = len(file) - 8 - int.from_bytes(file[-8:-4], "little")
    return file[len(MAGIC) : start], bytes(file[start:-8])


def _read_varint(data: bytes, at: int) -> tuple[int, int]:
    value = shift = 0
    while data[at] & 128:
        value |= (data[at] & 127) << shift
        shift, at = shift + 7, at + 1
    return value | data[at] << shift, at + 1


def _varint(value: int) -> bytes:
    octets = bytearray()
    while value > 127:
        octets.append(value & 127 | 128)
        value >>= 7
    return bytes([*octets, value])
