"""The one word that says how a running receiver is doing: the worst that is true of it."""

from collections.abc import Mapping
from typing import Any

FEW_PERCENT, MANY_PERCENT, MOST_PERCENT = 1, 10, 50


def verdict(view: Mapping[str, Any], has_samples: bool, has_frames: bool) -> str:
    """`view` has the reading, the panels, and by how much the totals have risen `lately`."""
    lately, cells = view["lately"], view["cells"]
    if _over_few(lately["samples_lost"], lately["samples"]):
        return "losing samples"
    if not has_samples:
        return "no samples"
    if lately["unsent"]:
        return "not sending"
    if cells == []:
        return "searching"
    if cells and all(cell["snr_db"] is None for cell in cells):
        return "cells gone"
    of_frames = _of_frames(view["reading"]) if has_frames else "no frames"
    if of_frames in ("shed", "late", "failing"):
        return of_frames
    if view["counts"]["messages_complete"] is None:
        return of_frames
    return _of_messages(view, has_frames) or of_frames


def _over_few(bad: float, good: float) -> bool:
    return 100 * bad > FEW_PERCENT * (bad + good)


def _of_frames(reading: Mapping[str, Any]) -> str:
    if not reading["frames"]:
        return "no frames"
    for status in ("shed", "late"):
        if reading[f"{status}_percent"] > FEW_PERCENT:
            return status
    if (errors := reading["error_percent"]) is None:
        return "unchecked"
    if errors > MOST_PERCENT:
        return "failing"
    # A shorter list has cost nothing while no frame fails.
    if errors and reading["reduced_percent"] > FEW_PERCENT:
        return "reduced"
    return "some failing" if errors > MANY_PERCENT else "receiving"


def _of_messages(view: Mapping[str, Any], has_frames: bool) -> str | None:
    lately, counts = view["lately"], view["counts"]
    if lately["messages_dropped"]:
        return "dropping messages"
    if _over_few(lately["messages_lost"], lately["messages_complete"]):
        return "losing messages"
    if view["file"]:
        return "file"
    if view["wanted_link_id"] is not None and lately["frames_ok"] and not lately["frames_wanted"]:
        return "foreign"
    has_delivered = counts["messages_complete"] or counts["bytes_received"]
    if has_frames:
        return None if has_delivered or counts["messages_arriving"] else "no messages"
    # Packets come when they come, so a quiet channel is no fault.
    return "listening" if has_delivered or view["modem"] else None
