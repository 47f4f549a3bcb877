"""Formats a modem's channel use and its table of stations for the summary."""

import time
from typing import Any

from polarsdr.base.terminal import printable

_HEADINGS = "station", "last heard", "packets", "mode", "Es/N0 dB", "level dBFS", "offset Hz"


def modem_lines(summary: dict[str, Any]) -> dict[str, str]:
    """Return the summary's line about the channel, by its label."""
    busy_s, listened_s = summary["channel_busy_seconds"], summary["channel_listened_seconds"]
    return {"channel": f"busy for {busy_s:,.2f} s of the {listened_s:,.2f} s that it listened"}


def station_table(stations: list[dict[str, Any]]) -> str:
    """Format the summary's `stations` as aligned columns under headings."""
    rows = [_HEADINGS, *map(_row, stations)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _row(station: dict[str, Any]) -> tuple[str, ...]:
    return (
        printable(station["link_id"] or f"(no id, run {station['run'] or 'unknown'})"),
        time.strftime("%H:%M:%S", time.localtime(station["last_heard"])),
        f"{station['messages']:,}",
        station["mode"],
        f"{station['esn0_db']:.1f}",
        f"{station['level_dbfs']:.1f}",
        f"{station['offset_hz']:+,}",
    )
