"""Reads messages, senders, a modem and 5G cells from a snapshot, whose fields may be malformed."""

from collections.abc import Mapping
from typing import Any

from polarsdr.analysis.fields import field, number_field
from polarsdr.analysis.thresholds import CELL_GONE_SECONDS
from polarsdr.base.terminal import printable

MAX_ROWS = 100  # of a table on the page

# The keys of the summary that only a packet link, a radio or a 5G search adds.
_STAGE_COUNTS = (
    *("messages_complete", "messages_incomplete", "messages_dropped", "messages_arriving"),
    *("messages_foreign", "bytes_received", "frames_wanted"),
    *("radio_overflows", "radio_reopens", "search_attempts"),
)
_STATION_KEYS = ("last_heard", "esn0_db", "level_dbfs", "offset_hz", "frames", "messages")
_CELL_KEYS = (
    *("pci", "ssb_index", "ssb_offset_hz", "scs_hz", "snr_db", "cfo_hz"),
    *("blocks", "blocks_failed", "last_heard_s"),
)
_SENDING_KEYS = (
    *("messages_sent", "messages_unsent", "messages_dropped", "messages_waiting"),
    *("bytes_sent", "transmissions", "airtime_seconds", "deferrals"),
)


def parse_panels(header: Mapping[str, Any]) -> dict[str, Any]:
    """Return the panels' data. `file`, `modem`, `cells` and a count are None if there is none."""
    summary = header.get("summary")
    file = _numbers(field(summary, "file_progress"), ("bytes_held", "bytes"))
    wanted = field(summary, "wanted_link_id")
    return {
        "counts": _numbers(summary, _STAGE_COUNTS),
        "file": file if all(file.values()) else None,
        "wanted_link_id": None if wanted is None else printable(wanted),
        "foreign_link_ids": [printable(each or "") for each in _rows(summary, "foreign_link_ids")],
        "stations": [_station(each, header) for each in _rows(summary, "stations")],
        "modem": _modem(summary),
        "cells": _cells(summary),
    }


def _numbers(tree: Any, keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: number_field(tree, key) for key in keys}


def _rows(summary: Any, key: str) -> list[Any]:
    found = field(summary, key)
    return found[:MAX_ROWS] if isinstance(found, list) else []


def _station(station: Any, header: Mapping[str, Any]) -> dict[str, Any]:
    figures = _numbers(station, _STATION_KEYS)
    # Both times are the receiver's, since the monitor's clock may differ.
    now, heard = number_field(header, "time"), figures["last_heard"]
    figures["last_heard_s"] = max(now - heard, 0) if now and heard else None
    texts = {key: printable(field(station, key) or "") for key in ("link_id", "run", "mode")}
    return figures | texts


def _modem(summary: Any) -> dict[str, Any] | None:
    if (busy := number_field(summary, "channel_busy")) is None:
        return None
    return _numbers(field(summary, "sending"), _SENDING_KEYS) | {
        "mode": printable(field(summary, "sending", "mode") or ""),
        "busy_percent": 100 * busy,
        "busy_seconds": number_field(summary, "channel_busy_seconds"),
    }


def _cells(summary: Any) -> list[dict[str, Any]] | None:
    """Return the cells in the order of their discovery. One that is gone has no SNR or offset."""
    if not isinstance(field(summary, "cells"), list):
        return None
    cells = []
    for index, cell in enumerate(_rows(summary, "cells")):
        figures, number = _numbers(cell, _CELL_KEYS), number_field(cell, "number")
        figures["number"] = index if number is None else abs(int(number))
        if (figures["last_heard_s"] or 0) > CELL_GONE_SECONDS:
            figures["snr_db"] = figures["cfo_hz"] = None
        cells.append(figures)
    return sorted(cells, key=lambda cell: cell["number"])
