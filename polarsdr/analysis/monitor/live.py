"""Turns a receiver's snapshots into the view that the monitor's page and `/metrics` show."""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.analysis.fields import field, has_crc, number_field
from polarsdr.analysis.monitor import readings
from polarsdr.analysis.monitor.panels import parse_panels
from polarsdr.analysis.monitor.spectrum import SmoothedSpectrum
from polarsdr.analysis.monitor.status import final_status, running_status
from polarsdr.base.terminal import printable

HISTORY_SECONDS = 60
# With the periods of the snapshots and of the page's polling, a figure greys within two seconds.
STALE_AFTER_SECONDS = 1.3
LOST_AFTER_SECONDS = 10.0  # an overloaded receiver can send no snapshot for several seconds
RECENT_SECONDS = 5.0  # a loss stays in the status for this long, so that it can be read
# Frames count as stopped after this many times the median of their last few spacings.
PAUSE_SPACINGS, MEDIAN_SPACINGS = 2.5, 8
MAX_SYMBOLS = 1 << 10
_MAX_SNAPSHOTS = 20 * HISTORY_SECONDS  # bounds memory, at four times a receiver's rate

_SETTINGS = ("sample_rate", "frequency_hz", "budget_s", "list_size")
_TOTALS = (*readings.COUNTS, "frames_rescued", "long_list_seconds", "samples", "samples_lost")
_LINK_TOTALS = ("messages_complete", "messages_dropped", "frames_wanted")


class LiveState:
    """The last minute of one receiver's snapshots, whose fields may be missing or malformed.

    `address` names the receiver on the page. Times are seconds on any monotonic clock.
    """

    def __init__(self, address: str | None) -> None:
        self._address = address
        self.heard_at = -math.inf
        self._start_run()

    def _start_run(self) -> None:
        self._latest: dict[str, Any] = {}
        self._intervals: deque[readings.Interval] = deque(maxlen=_MAX_SNAPSHOTS)
        self._totals: deque[dict[str, float]] = deque(maxlen=_MAX_SNAPSHOTS)
        self._symbols: deque[list[float]] = deque(maxlen=MAX_SYMBOLS)
        self._spectrum = SmoothedSpectrum()
        self._samples_at = -math.inf

    def update(self, header: Mapping[str, Any], arrays: Mapping[str, NDArray], now: float) -> None:
        """Take in a snapshot that arrived at `now`. One of a new run clears the history."""
        latest = _parse_header(header)
        if latest["run"] != self._latest.get("run"):
            self._start_run()
        # While nothing arrives, snapshots repeat the last samples and symbols.
        has_new_samples = latest["samples"] not in (0, self._latest.get("samples"))
        self._latest, self.heard_at = latest, now
        self._add_totals(now)
        interval = readings.parse_interval(header, now)
        interval["point"] = readings.combine([interval])
        if has_new_samples:
            self._samples_at = now
            self._spectrum.add(arrays.get("samples", np.zeros(0)))
            interval["point"] |= _cell_points(latest["cells"] or [])
        if interval["seconds"] > 0:
            self._intervals.append(interval)
        if interval["frames"] and "symbols" in arrays:
            self._add_symbols(arrays["symbols"])

    def is_heard(self, now: float) -> bool:
        """Whether the run goes on, and its last snapshot is fresh."""
        return now <= self.heard_at + STALE_AFTER_SECONDS and not self._latest["ended"]

    def is_running(self, now: float) -> bool:
        """Whether the run may still go on, although its last snapshot may be stale."""
        return now <= self.heard_at + LOST_AFTER_SECONDS and not self._latest["ended"]

    def view(self, now: float) -> dict[str, Any]:
        """Return all that the page shows at `now`, in types that JSON can hold."""
        intervals = [each for each in self._intervals if each["at"] > now - HISTORY_SECONDS]
        is_heard = self.is_heard(now)
        reading = readings.current_reading(intervals if is_heard else [], now)
        frame_times = [each["at"] for each in intervals if each["frames"]]
        frames_age_s = now - frame_times[-1] if frame_times else math.inf
        pause_s = _pause_seconds(frame_times)
        view = {
            **self._latest,
            **self._spectrum.view,
            "address": self._address,
            "is_heard": is_heard,
            "is_running": self.is_running(now),
            "silent_s": round(now - self.heard_at, 1) if self._latest else None,
            "increase": self._recent_increase(),
            "messages_lost": self._totals[-1]["messages_lost"] if self._totals else None,
            "has_frames": frames_age_s <= pause_s,
            "has_samples": now <= self._samples_at + pause_s,
            "frames_stale": frames_age_s > STALE_AFTER_SECONDS,
            "samples_stale": now > self._samples_at + STALE_AFTER_SECONDS,
            "frames_age_s": round(frames_age_s, 1) if frame_times else None,
            "pause_s": pause_s,
            "reading": reading,
            "symbols": list(self._symbols) if reading["frames"] else [],
            "history_s": HISTORY_SECONDS,
            "history": [
                each["point"] | {"age_s": round(now - each["at"], 2)} for each in intervals
            ],
        }
        if not self._latest:
            status = "waiting"
        elif view["is_running"]:
            status = running_status(view)
        else:
            status = final_status(view)
        return view | {"status": status}

    def _add_symbols(self, symbols: NDArray) -> None:
        symbols = symbols[-MAX_SYMBOLS:].astype(np.complex128)
        # Sorted, since any local user can open the page, and in order they spell the payload.
        symbols = np.sort(symbols[np.isfinite(symbols)])
        self._symbols += np.stack([symbols.real, symbols.imag], 1).round(3).tolist()

    def _add_totals(self, now: float) -> None:
        latest = self._latest
        counts, modem = latest["counts"], latest["modem"] or {}
        totals = {key: latest[key] for key in ("samples", "samples_lost", "frames_ok")}
        totals |= {key: counts[key] or 0 for key in _LINK_TOTALS}
        totals["unsent"] = sum(modem.get(f"messages_{how}") or 0 for how in ("unsent", "dropped"))
        lost = missing = counts["messages_incomplete"] or 0
        if not latest["ended"]:
            missing -= counts["messages_arriving"] or 0
            # Repair frames may yet restore a message, so it is lost only once it stays missing.
            earlier = self._totals_since(now - STALE_AFTER_SECONDS)
            lost = min([missing, *(each["missing"] for each in earlier)])
        self._totals.append(totals | {"at": now, "missing": missing, "messages_lost": lost})

    def _totals_since(self, start: float) -> list[dict[str, float]]:
        """Return the totals from the newest back to those that held at `start`."""
        found = []
        for totals in reversed(self._totals):
            found.append(totals)
            if totals["at"] <= start:
                break
        return found

    def _recent_increase(self) -> dict[str, float]:
        """Return by how much each total rose in the `RECENT_SECONDS` before the last snapshot."""
        if not (totals := self._totals_since(self.heard_at - RECENT_SECONDS)):
            return {}
        newest, oldest = totals[0], totals[-1]
        return {key: max(newest[key] - oldest[key], 0) for key in newest}


def _parse_header(header: Mapping[str, Any]) -> dict[str, Any]:
    errors = header.get("errors")
    return {
        "run": header["run"],
        "name": str(field(header, "config", "name") or ""),
        "has_crc": has_crc(header),
        "decoder": str(header.get("decoder") or ""),
        **{key: number_field(header, key) for key in _SETTINGS},
        **{key: number_field(header, "summary", key) or 0 for key in _TOTALS},
        "ended": header.get("ended") is True,
        "errors": printable("; ".join(map(str, errors))) if isinstance(errors, list) else "",
        **parse_panels(header),
    }


def _cell_points(cells: list[dict[str, Any]]) -> dict[str, float | None]:
    """Return each 5G cell's SNR in dB and carrier offset in Hz, as keys of the history."""
    points = {}
    for cell in cells:
        points[f"cell{cell['number']}"] = cell["snr_db"]
        points[f"cfo{cell['number']}"] = cell["cfo_hz"]
    return points


def _pause_seconds(frame_times: list[float]) -> float:
    """Return the time without a frame after which frames count as stopped."""
    spacings = np.diff(frame_times)[-MEDIAN_SPACINGS:]
    if len(spacings) < 2:
        return STALE_AFTER_SECONDS
    return max(STALE_AFTER_SECONDS, PAUSE_SPACINGS * float(np.median(spacings)))
