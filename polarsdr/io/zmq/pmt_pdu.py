"""GNU Radio's PDUs on the wire: one serialised PMT, a pair of a dictionary and a byte vector."""

import struct
from collections.abc import Mapping

_TRUE, _FALSE, _NIL, _PAIR, _DICTIONARY = b"\x00", b"\x01", b"\x06", b"\x07", b"\x09"
_SYMBOL, _INT32, _DOUBLE, _UNIFORM_VECTOR, _INT64 = 0x02, 0x03, 0x04, 0x0A, 0x0D
_U8 = 0

PDU_START = _PAIR  # every PDU's first byte


def pack_pdu(metadata: Mapping[str, bool | int | float | str], payload: bytes) -> bytes:
    """The bytes that GNU Radio's `pmt.serialize_str` gives for this PDU."""
    entries = (
        _DICTIONARY + _PAIR + _symbol(key) + _atom(value)
        for key, value in reversed([*metadata.items()])  # the newest key comes first
    )
    vector = struct.pack(">BBIBx", _UNIFORM_VECTOR, _U8, len(payload), 1)  # 1 byte of padding
    return b"".join([_PAIR, *entries, _NIL, vector, payload])


def _symbol(text: str) -> bytes:
    encoded = text.encode()
    return struct.pack(">BH", _SYMBOL, len(encoded)) + encoded


def _atom(value: bool | int | float | str) -> bytes:
    if isinstance(value, str):
        return _symbol(value)
    if isinstance(value, bool):
        return _TRUE if value else _FALSE
    if isinstance(value, float):
        return struct.pack(">Bd", _DOUBLE, value)
    if -(1 << 31) <= value < 1 << 31:
        return struct.pack(">Bi", _INT32, value)
    return struct.pack(">Bq", _INT64, value)
