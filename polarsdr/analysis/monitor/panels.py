"""What a snapshot tells of messages, senders, a modem and 5G cells. Any field may be malformed."""

from collections.abc import Mapping
from typing import Any

from polarsdr.analysis.fields import field, number_field
from polarsdr.base.terminal import printable
from polarsdr.link.stations import MOST_STATIONS

MOST_CELLS = 64
CELL_GONE_SECONDS = 1.0  # its blocks are at most 0.16 s apart

# Only a receiver with a packet link, or with a radio, has these.
STAGE_COUNTS: tuple[str, ...] = ("messages_complete", "messages_incomplete", "messages_dropped")
STAGE_COUNTS += ("messages_arriving", "messages_foreign", "bytes_received", "frames_wanted")
STAGE_COUNTS += ("radio_overflows", "radio_reopens", "search_attempts")
_STATION_KEYS = ("last_heard", "esn0_db", "level_dbfs", "offset_hz", "frames", "messages")
_CELL_KEYS: tuple[str, ...] = ("pci", "ssb_index", "ssb_offset_hz", "scs_hz", "snr_db", "cfo_hz")
_CELL_KEYS += ("blocks", "blocks_failed", "last_heard_s")
_SENDING_KEYS: tuple[str, ...] = ("messages_sent", "messages_unsent", "messages_dropped")
_SENDING_KEYS += ("messages_waiting", "bytes_sent", "transmissions", "airtime_seconds", "deferrals")


def panels(header: Mapping[str, Any]) -> dict[str, Any]:
    """`file`, `modem` and `cells` are None for a receiver that has no such thing."""
    summary = header.get("summary")
    file = _numbers(field(summary, "file_progress"), ("bytes_held", "bytes"))
    wanted = field(summary, "wanted_link_id")
    return {
        "counts": _numbers(summary, STAGE_COUNTS),
        "file": file if all(file.values()) else None,
        "wanted_link_id": None if wanted is None else printable(wanted),
        "foreign_link_ids": [printable(each or "") for each in _list(summary, "foreign_link_ids")],
        "stations": [_station(each, header) for each in _list(summary, "stations")],
        "modem": _modem(summary),
        "cells": _cells(summary),
    }


def _numbers(tree: Any, keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: number_field(tree, key) for key in keys}


def _list(summary: Any, key: str, most: int = MOST_STATIONS) -> list[Any]:
    found = field(summary, key)
    return found[:most] if isinstance(found, list) else []


def _station(station: Any, header: Mapping[str, Any]) -> dict[str, Any]:
    figures = _numbers(station, _STATION_KEYS)
    # By the receiver's clock alone, since the monitor's may differ.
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
    if not isinstance(field(summary, "cells"), list):
        return None
    cells = []
    for place, cell in enumerate(_list(summary, "cells", MOST_CELLS)):
        figures, number = _numbers(cell, _CELL_KEYS), number_field(cell, "number")
        figures["number"] = place if number is None else abs(int(number))
        if (figures["last_heard_s"] or 0) > CELL_GONE_SECONDS:
            figures["snr_db"] = None
        cells.append(figures)
    return sorted(cells, key=lambda cell: cell["number"])
