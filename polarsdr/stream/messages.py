"""Telemetry format 1: the ZeroMQ messages that a receiver publishes.

Each has three parts: a topic, a JSON header and a body.
"""

import json
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.link.message import Message
from polarsdr.stream.batches import DecodedFrames
from polarsdr.stream.frame_table import frame_table
from polarsdr.stream.row_layout import FrameHead
from polarsdr.stream.rows import ROW, blank_rows

VERSION = 1
FRAMES, MESSAGES, TELEMETRY, SNAPSHOT = b"frames", b"messages", b"telemetry", b"snapshot"

Header = dict[str, Any]
_SNAPSHOT_TYPES = ("<f4", "<c8")


def pack_frames(run: str, batch: DecodedFrames) -> list[bytes]:
    """A `frames` ZeroMQ message, of all frames that were not shed, whatever their CRC."""
    table, width = frame_table(batch)
    return [FRAMES, _frames_header(run, width), table]


def pack_message(run: str, number: int, message: Message) -> list[bytes]:
    """A `messages` ZeroMQ message. `number` counts the run's messages from 0."""
    header = {"version": VERSION, "run": run, "number": number} | message.facts()
    return [MESSAGES, json.dumps(header).encode(), message.data]


def pack_telemetry(run: str, rows: NDArray[np.void]) -> list[bytes]:
    """A `telemetry` ZeroMQ message, whose body is the rows' bytes."""
    return [TELEMETRY, _table_header(run, ROW), rows.tobytes()]


def pack_snapshot(run: str, facts: Header, arrays: dict[str, NDArray]) -> list[bytes]:
    """A `snapshot` ZeroMQ message: `facts`, and 1-D arrays as float32 or complex64."""
    arrays = {
        name: array.astype("<c8" if np.iscomplexobj(array) else "<f4")
        for name, array in arrays.items()
    }
    layout = [[name, array.dtype.str, len(array)] for name, array in arrays.items()]
    header = json.dumps({"version": VERSION, "run": run, "arrays": layout} | facts, default=str)
    return [SNAPSHOT, header.encode(), b"".join(array.tobytes() for array in arrays.values())]


def unpack_telemetry(parts: Sequence[bytes]) -> tuple[Header, NDArray[np.void]]:
    """The header and the rows. Raises `ValueError` if it is malformed.

    Columns that the sender lacks stay blank, and those that only it has are left out.
    """
    header = _header(parts, TELEMETRY)
    layout = header.get("dtype")
    kind = ROW if layout == _layout(ROW) else _known_columns(layout)
    if len(parts[2]) % kind.itemsize:
        raise ValueError("a telemetry message is cut short")
    given = np.frombuffer(parts[2], kind)
    if kind is ROW:
        return header, given
    rows = blank_rows(len(given))
    rows[list(kind.names or ())] = given
    return header, rows


def _known_columns(layout: Any) -> np.dtype:
    """A dtype of the sender's row, with only the columns that `ROW` has too."""
    try:
        columns = zip(layout["names"], layout["formats"], layout["offsets"], strict=True)
        known = {
            name: (ROW[name], offset)
            for name, kind, offset in columns
            if name in (ROW.names or ()) and kind == ROW[name].str
        }
        if {"frame", "time_ns", "status"} <= known.keys():
            formats, offsets = zip(*known.values(), strict=True)
            fields = {"names": list(known), "formats": formats, "offsets": offsets}
            return np.dtype({**fields, "itemsize": layout["itemsize"]})  # type: ignore[call-overload]
    except (KeyError, TypeError, ValueError, OverflowError):
        pass
    raise ValueError("a telemetry message's header does not describe polarsdr's columns")


def unpack_snapshot(parts: Sequence[bytes]) -> tuple[Header, dict[str, NDArray]]:
    """The header and the named arrays. Raises `ValueError` if it is malformed."""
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
