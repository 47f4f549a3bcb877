"""GNU Radio's ZeroMQ stream format with `pass_tags`: a header, any tags, and then the samples."""
from libc.stdint cimport uint64_t
from libc.string cimport memcmp, memcpy

from polarsdr.base.arrays cimport readable

import struct

MAGIC = b"\xf0\x5f\x01"  # 0x5FF0, then version 1
MAX_TAG_PARTS = 100_000  # so that no message can keep the parser busy for long

_CUT_SHORT = "its header is cut short"
_INDEX, _INT32 = struct.Struct("<Q"), struct.Struct(">i")
_LENGTH_KEY = b"\x02\x00\x0dpayload_bytes\x03"  # that symbol, and the type of its value
_NO_SOURCE = b"\x01"  # false
# Serialised PMTs, by their type byte.
_FIXED_BYTES = {0x00: 0, 0x01: 0, 0x03: 4, 0x04: 8, 0x05: 16, 0x06: 0, 0x0B: 8, 0x0D: 8}
_SYMBOL, _PAIRS, _SEQUENCES, _UNIFORM_VECTOR = 0x02, (0x07, 0x09), (0x08, 0x0C), 0x0A
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)  # u8, s8, ... u64, s64, f32, f64, c32, c64

Tags = tuple[tuple[int, int], ...]  # the index of a frame's first sample, and its payload's bytes


cdef packed struct Header:  # little-endian, as every supported CPU is
    char magic[3]
    uint64_t index, tags


def pack_header(index, tags=()):
    fields = [_INDEX.pack(at) + _LENGTH_KEY + _INT32.pack(size) + _NO_SOURCE for at, size in tags]
    return MAGIC + _INDEX.pack(index) + _INDEX.pack(len(tags)) + b"".join(fields)


def parse_header(message):
    cdef Py_ssize_t size = len(message)
    cdef Header header
    if size < <Py_ssize_t>sizeof(Header):
        raise ValueError(_CUT_SHORT)
    memcpy(&header, readable(message, size), sizeof(Header))
    if memcmp(header.magic, <const char *>MAGIC, sizeof(header.magic)):
        raise ValueError("it has no tag header")
    if not header.tags:
        return header.index, sizeof(Header), ()
    return header.index, *_parse_tags(message, sizeof(Header), header.tags)


def _parse_tags(message, position, count):
    """The position after `count` tags, and those of them that give `payload_bytes`."""
    found, allowed = [], MAX_TAG_PARTS
    try:
        while count:
            (at,), position = _INDEX.unpack_from(message, position), position + _INDEX.size
            value_at = position + len(_LENGTH_KEY)
            if message[position:value_at] == _LENGTH_KEY:
                found.append((at, *_INT32.unpack_from(message, value_at)))
            count, pending = count - 1, 3  # key, value and source; then whatever they contain
            while pending:
                position, children = _skip_pmt_head(message, position)
                pending, allowed = pending - 1 + children, allowed - 1
                if allowed < 0:
                    raise ValueError(f"its tags have over {MAX_TAG_PARTS:,} parts")
    except (struct.error, IndexError):
        raise ValueError(_CUT_SHORT) from None
    if position > len(message):
        raise ValueError(_CUT_SHORT)
    return position, tuple(found)


def _skip_pmt_head(message, position):
    """The position after a PMT's own bytes, and how many PMTs it contains, which follow there."""
    kind, position = message[position], position + 1
    if kind in _FIXED_BYTES:
        return position + _FIXED_BYTES[kind], 0
    if kind in _PAIRS:
        return position, 2
    if kind == _SYMBOL:
        return position + 2 + struct.unpack_from(">H", message, position)[0], 0
    if kind in _SEQUENCES:
        return position + 4, struct.unpack_from(">I", message, position)[0]
    if kind == _UNIFORM_VECTOR:
        element, count, padding = struct.unpack_from(">BIB", message, position)
        if element < len(_ELEMENT_BYTES):
            return position + 6 + padding + count * _ELEMENT_BYTES[element], 0
    raise ValueError(f"a tag holds a value of unknown type {kind:#04x}")
