"""Classifies a receiver's view by the worst condition that holds.

Each status is a key of `STATUSES` in monitor_statuses.js, which has its title, colour and advice.
"""

from collections.abc import Mapping
from typing import Any

from polarsdr.analysis.thresholds import FEW_PERCENT, MANY_PERCENT, MOST_PERCENT, exceeds


def final_status(view: Mapping[str, Any]) -> str:
    """Return the status of a run that has ended, or whose snapshots have stopped."""
    if not view["ended"]:
        return "lost"
    if view["errors"]:
        return "failed"
    counts = view["counts"]
    if view["messages_lost"] or view["samples_lost"] or counts["messages_dropped"]:
        return "ended with losses"
    if counts["messages_complete"] is not None:  # a packet link, where repair replaces frames
        return "ended" if counts["messages_complete"] or counts["bytes_received"] else "ended empty"
    if not view["frames_ok"]:
        return "ended empty"
    if exceeds(view["frames_failed"] + view["frames_shed"], view["frames_ok"], MANY_PERCENT):
        return "ended with losses"
    return "ended"


def running_status(view: Mapping[str, Any]) -> str:
    """Return the status of a run that goes on, following the signal from samples to messages."""
    increase, cells = view["increase"], view["cells"]
    if exceeds(increase["samples_lost"], increase["samples"], FEW_PERCENT):
        return "losing samples"
    if not view["is_heard"]:
        return "silent"
    if not view["has_samples"]:
        return "no samples"
    if increase["unsent"]:
        return "not sending"
    if cells == []:
        return "searching"
    if cells and all(cell["snr_db"] is None for cell in cells):
        return "cells gone"
    status = _frame_status(view)
    has_link = view["counts"]["messages_complete"] is not None
    if has_link and status not in ("shed", "late", "failing"):
        return _message_status(view) or status
    return status


def _frame_status(view: Mapping[str, Any]) -> str:
    reading = view["reading"]
    if not (view["has_frames"] and reading["frames"]):
        return "no frames"
    if reading["shed_percent"] > FEW_PERCENT:
        return "shed"
    if reading["late_percent"] > FEW_PERCENT:
        return "late"
    if (error_percent := reading["error_percent"]) is None:
        return "unchecked"
    if error_percent > MOST_PERCENT:
        return "failing"
    # A shorter list has cost nothing as long as no frame fails.
    if error_percent and reading["reduced_percent"] > FEW_PERCENT:
        return "reduced"
    return "some failing" if error_percent > MANY_PERCENT else "receiving"


def _message_status(view: Mapping[str, Any]) -> str | None:
    """Return a packet link's status, or None if that of its frames says all."""
    increase, counts = view["increase"], view["counts"]
    if increase["messages_dropped"]:
        return "dropping messages"
    if exceeds(increase["messages_lost"], increase["messages_complete"], FEW_PERCENT):
        return "losing messages"
    if view["file"]:
        return "file"
    if view["wanted_link_id"] is not None and view["frames_ok"]:
        others_only_now = increase["frames_ok"] and not increase["frames_wanted"]
        if others_only_now or not counts["frames_wanted"]:
            return "foreign"
    has_delivered = counts["messages_complete"] or counts["bytes_received"]
    if view["has_frames"]:
        return None if has_delivered or counts["messages_arriving"] else "no messages"
    # Packets are sporadic, so a quiet channel is no fault.
    return "listening" if has_delivered or view["modem"] else None
