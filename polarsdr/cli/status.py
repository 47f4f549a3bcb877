"""What `run` shows: a live status line on a terminal, and the closing summary."""

import logging
import os
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from typing import TYPE_CHECKING, Any, Self, TextIO

from polarsdr.base.terminal import printable, printable_lines
from polarsdr.cli.cell_table import cell_table
from polarsdr.cli.station_table import modem_lines, station_table

if TYPE_CHECKING:
    from polarsdr.stream.accounts.tally import Tally

Summary = dict[str, Any]

_LOG = logging.getLogger("polarsdr")
_REFRESH_S = 0.25  # between updates of the status line
_RECENT_S = 2.0  # over which its rate, Es/N0 and latency are taken
_ERASE = "\r\x1b[K"
# These are shown in their own way. Any other figure is listed under its name.
_FORMATTED_KEYS = {
    "frames",
    "frames_ok",
    "frames_failed",
    "frames_shed",
    "frames_reduced",
    "frame_errors",
}
_FORMATTED_KEYS |= {"deadline_misses", "latency_ms", "mean", "samples", "samples_lost", "seconds"}
_FORMATTED_KEYS |= {"frames_per_second", "budget_ms", "isa", "decoder", "list_size", "has_crc"}
_FORMATTED_KEYS |= {"hints", "warnings", "errors", "cpu_seconds", "cells", "dcis"}
_FORMATTED_KEYS |= {"samples_waiting"}  # a warning tells when they matter
_FORMATTED_KEYS |= {"long_list_seconds", "frames_rescued"}
_FORMATTED_KEYS |= {"sending", "stations", "channel_busy", "channel_busy_seconds"}
_FORMATTED_KEYS |= {"channel_listened_seconds", "file_progress", "missing_sequences"}


class StatusLine(logging.Handler):
    """A logging handler that also keeps a status line on a terminal.

    Within `with`, it shows what polarsdr logs. Without a terminal, each such line has a time.
    """

    def __init__(self, stream: TextIO) -> None:
        super().__init__(logging.WARNING if stream.isatty() else logging.INFO)
        self._stream, self._is_log = stream, not stream.isatty()
        self._live = stream.isatty() and os.environ.get("TERM") != "dumb"
        self._earlier: deque[tuple[float, Tally]] = deque(maxlen=round(_RECENT_S / _REFRESH_S))

    def __enter__(self) -> Self:
        self._earlier_level = _LOG.level
        _LOG.setLevel(self.level)
        _LOG.addHandler(self)
        return self

    def __exit__(self, *_: object) -> None:
        _LOG.removeHandler(self)
        _LOG.setLevel(self._earlier_level)

    def emit(self, record: logging.LogRecord) -> None:
        at = datetime.fromtimestamp(record.created).astimezone().isoformat(timespec="seconds")
        kind = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        self.say(f"{at + ' ' if self._is_log else ''}polarsdr: {kind}{record.getMessage()}")

    def show(self, figures: Callable[[], Summary], tally: "Tally") -> None:
        """Redraw the status line, if there is a terminal and a refresh is due."""
        now = time.monotonic()
        if not self._live or (self._earlier and now - self._earlier[-1][0] < _REFRESH_S):
            return
        self._earlier.append((now, tally.copy()))
        then, earlier = self._earlier[0]
        summary, recent = figures(), tally.since(earlier).figures()
        rate = recent["frames"] / max(now - then, _REFRESH_S)
        with suppress(OSError):
            width = os.get_terminal_size(self._stream.fileno()).columns or 80
            self._write(_ERASE + _status(summary, recent, rate)[: width - 1])

    def say(self, message: str) -> None:
        """Print a line in place of the status line, with control characters made printable."""
        self._write(f"{_ERASE if self._live else ''}{printable_lines(message)}\n")

    def warn(self, message: str) -> None:
        """Print a warning as a logged one would be."""
        self.handle(logging.LogRecord(_LOG.name, logging.WARNING, "", 0, message, None, None))

    def clear(self) -> None:
        """Erase the status line."""
        self._write(_ERASE if self._live else "")

    def _write(self, text: str) -> None:
        with suppress(OSError):  # a terminal or a log that has gone must not end the run
            self._stream.write(text)
            self._stream.flush()


def _status(summary: Summary, recent: Summary, rate: float) -> str:
    """The status line's text: counts of the whole run, and recent readings."""
    if not summary["frames"]:
        parts = [f"{summary['samples']:,} samples" if summary["samples"] else "waiting for samples"]
    else:
        parts = [f"{summary['frames']:,} frames", f"{rate:,.0f}/s"]
    if cells := summary.get("cells"):
        parts.append("PCI " + " ".join(sorted({str(cell["pci"]) for cell in cells})))
    if "channel_busy" in summary:
        sending = summary["sending"]
        parts = [
            f"{summary['messages_complete']:,} packets heard",
            f"{sending.get('messages_sent', 0):,} sent",
            f"{sending.get('messages_waiting', 0):,} waiting",
            f"{summary['channel_busy']:.0%} busy",
        ]
    faults = {"failed": "frames_failed", "shed": "frames_shed", "late": "deadline_misses"}
    faults |= {"samples lost": "samples_lost", "rescued": "frames_rescued"}
    parts += [f"{summary[key]:,} {name}" for name, key in faults.items() if summary.get(key)]
    if recent["mean"]["esn0_db"] is not None:
        parts.append(f"Es/N0 {recent['mean']['esn0_db']:.1f} dB")
    if recent["latency_ms"]["p99"] is not None:
        parts.append(f"p99 {recent['latency_ms']['p99']:.2f} ms")
    others = _other_figures(summary).items()
    return " | ".join(parts + [f"{key} {value:,}" for key, value in others if type(value) is int])


def summary_text(summary: Summary) -> str:
    """The closing summary as a table, followed by any cells or stations."""
    frames, seconds = summary["frames"], summary["seconds"]
    lines = {
        "frames": f"{frames:,} in {seconds:.2f} s, {summary['frames_per_second']:,.0f} a second"
    }
    if "decoder" in summary:
        lines |= _decoding_lines(summary)
    elif not frames and summary["samples"]:
        del lines["frames"]
    lost = summary["samples_lost"]
    if summary["samples"] or "decoder" in summary:
        lines["samples"] = f"{summary['samples']:,}" + (f", and {lost:,} lost" if lost else "")
    lines |= {key: _formatted(value) for key, value in _other_figures(summary).items()}
    if file := summary.get("file_progress"):
        lines["file progress"] = "{bytes_held:,} of {bytes:,} bytes".format_map(file)
    if "channel_busy" in summary:
        lines |= modem_lines(summary)
        sending = _other_figures(summary["sending"]).items()
        lines |= {f"sending: {key}": _formatted(value) for key, value in sending}
    width = max(map(len, lines)) + 2
    tables = ["\n".join(f"{name:<{width}}{text}" for name, text in lines.items())]
    if summary.get("cells"):
        tables.append(cell_table(summary["cells"], summary["dcis"]))
    if "channel_busy" in summary and summary["stations"]:
        tables.append(station_table(summary["stations"]))
    return "\n\n".join(tables)


def _decoding_lines(summary: Summary) -> dict[str, str]:
    frames, mean, latency = summary["frames"], summary["mean"], summary["latency_ms"]
    lines = {
        "CRC": f"{summary['frames_ok']:,} passed, {summary['frames_failed']:,} failed",
        "decoder": printable("{decoder}, lists of up to {list_size}, on {isa}".format_map(summary)),
    }
    if summary.get("has_crc") is False:
        lines["CRC"] = "none, so it is unknown how many frames are right"
    if mean["llr_updates"] is not None:
        lines["work a frame"] = f"{mean['llr_updates']:,.0f} LLR updates, {mean['sorts']:.1f} sorts"
    if spent_s := summary.get("long_list_seconds"):
        rescued = summary["frames_rescued"]
        lines["long lists"] = f"{rescued:,} frames rescued, in {spent_s * 1e3:,.0f} ms"
    if (errors := summary["frame_errors"]) is not None:
        lines["frame errors"] = f"{errors:,} against what was sent, a rate of {errors / frames:.2e}"
    if mean["esn0_db"] is not None:
        lines["Es/N0"] = f"{mean['esn0_db']:.2f} dB, estimated"
    if latency["max"] is not None:
        lines["latency"] = ", ".join(f"{name} {ms:.2f} ms" for name, ms in latency.items())
    if summary["budget_ms"]:
        lines["budget"] = (
            f"{summary['budget_ms']:g} ms: {summary['deadline_misses']:,} late, "
            f"{summary['frames_shed']:,} shed, {summary['frames_reduced']:,} with less effort"
        )
    return lines


def _other_figures(summary: Summary) -> Summary:
    return {
        key.replace("_", " "): value
        for key, value in summary.items()
        if key not in _FORMATTED_KEYS and (value or value is False)
    }


def _formatted(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return f"{value:,.4g}" if isinstance(value, float) and abs(value) < 1e3 else f"{value:,.0f}"
    if isinstance(value, list):
        return ", ".join(map(_formatted, value))
    return "none" if value is None else printable(value)
