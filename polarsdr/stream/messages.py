"""What a receiver publishes. Every message has three parts: topic, JSON header and body."""

import json
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.stream.batches import DecodedFrames
from polarsdr.stream.frame_table import frame_table
from polarsdr.stream.row_layout import FrameHead
from polarsdr.stream.rows import ADDED_COLUMNS, ROW, blank_rows

VERSION = 1
DEFAULT_PUBLISH = "tcp://127.0.0.1:5556"
FRAMES, TELEMETRY, SNAPSHOT = b"frames", b"telemetry", b"snapshot"
ROWS = b"rows"  # as telemetry, whose layout is fixed, with the columns that came later

Header = dict[str, Any]
_FIRST_ROW = np.dtype(
    [(name, ROW[name]) for name in ROW.names or () if name not in ADDED_COLUMNS], align=True
)
_FIRST_BYTES = np.dtype(f"V{_FIRST_ROW.itemsize}")
_SNAPSHOT_TYPES = ("<f4", "<c8")


def pack_frames(run: str, batch: DecodedFrames) -> list[bytes]:
    """The frames that were decoded, whether or not their CRC passed."""
    table, width = frame_table(batch)
    return [FRAMES, _frames_header(run, width), table]


def pack_telemetry(run: str, rows: NDArray[np.void], topic: bytes = TELEMETRY) -> list[bytes]:
    if topic == ROWS:
        return [ROWS, _table_header(run, ROW), rows.tobytes()]
    first_parts = np.ndarray(len(rows), _FIRST_BYTES, rows.tobytes(), strides=(ROW.itemsize,))
    return [TELEMETRY, _table_header(run, _FIRST_ROW), first_parts.tobytes()]


def pack_snapshot(run: str, facts: Header, arrays: dict[str, NDArray]) -> list[bytes]:
    arrays = {name: a.astype(_SNAPSHOT_TYPES[np.iscomplexobj(a)]) for name, a in arrays.items()}
    layout = [[name, array.dtype.str, len(array)] for name, array in arrays.items()]
    header = json.dumps({"version": VERSION, "run": run, "arrays": layout} | facts, default=str)
    return [SNAPSHOT, header.encode(), b"".join(array.tobytes() for array in arrays.values())]


def unpack_telemetry(parts: Sequence[bytes]) -> tuple[Header, NDArray[np.void]]:
    """The header and the rows. Like `unpack_snapshot`, raises `ValueError` for any bad message."""
    header = _header(parts, ROWS if parts and parts[0] == ROWS else TELEMETRY)
    kind = next((kind for kind in (ROW, _FIRST_ROW) if header.get("dtype") == _layout(kind)), None)
    if kind is None:
        raise ValueError("the telemetry has other columns: it is from another version of polarsdr")
    if len(parts[2]) % kind.itemsize:
        raise ValueError("a telemetry message is cut short")
    rows = np.frombuffer(parts[2], kind)
    if kind is _FIRST_ROW:
        given, rows = rows, blank_rows(len(rows))
        rows[list(kind.names or ())] = given
    return header, rows


def unpack_snapshot(parts: Sequence[bytes]) -> tuple[Header, dict[str, NDArray]]:
    header, arrays, offset = _header(parts, SNAPSHOT), {}, 0
    try:
        for name, kind, count in header["arrays"]:
            if kind not in _SNAPSHOT_TYPES or count < 0:
                raise ValueError(f"no such array: {count} of {kind!r}")
            arrays[name] = np.frombuffer(parts[2], kind, count, offset)
            offset += arrays[name].nbytes
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"a snapshot's arrays are malformed: {error}") from None
    return header, arrays


def _header(parts: Sequence[bytes], topic: bytes) -> Header:
    if len(parts) != 3 or parts[0] != topic:
        raise ValueError(f"not a {topic.decode()} message from polarsdr")
    try:
        header = json.loads(parts[1])
    except (ValueError, RecursionError):
        raise ValueError("a message's header is not JSON") from None
    if not isinstance(header, dict) or not isinstance(header.get("run"), str):
        raise ValueError("a message's header names no run")
    if header.get("version") != VERSION:
        raise ValueError(f"a message has format {header.get('version')!r}, not {VERSION}")
    return header


@lru_cache(maxsize=64)
def _frames_header(run: str, width: int) -> bytes:
    return _table_header(run, np.dtype([*FrameHead._fields_, ("payload", "u1", (width,))]))


@cache
def _layout(dtype: np.dtype) -> Header:
    """A description that `numpy.dtype` takes, and that any language can follow."""
    fields = dict(dtype.fields or {})
    return {
        "names": list(fields),
        "formats": [f"{kind.shape or ''}{kind.base.str}" for kind, *_ in fields.values()],
        "offsets": [field[1] for field in fields.values()],
        "itemsize": dtype.itemsize,
    }


@lru_cache(maxsize=16)
def _table_header(run: str, dtype: np.dtype) -> bytes:
    header = {"version": VERSION, "run": run, "dtype": _layout(dtype)}
    return json.dumps(header, separators=(",", ":")).encode()
