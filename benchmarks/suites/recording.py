"""How much recording telemetry writes to a disk."""

import time
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
from numpy.typing import NDArray

from benchmarks.definition import Rows, benchmark
from polarsdr import Decoder, PolarCode
from polarsdr.analysis.recording import segments
from polarsdr.analysis.recording.saver import describe_run
from polarsdr.code.awgn import noisy_frames
from polarsdr.stream.rows import blank_rows


def bytes_written() -> int:
    """The bytes that this process has written so far, as Linux counts them."""
    return int(Path("/proc/self/io").read_text().partition("wchar:")[2].split()[0])


def _rows(count: int, rate: int) -> NDArray[np.void]:
    """Rows with a real decoder's counters, and with times that compress as badly as real ones."""
    code, rng, rows = PolarCode(), np.random.default_rng(0), blank_rows(count)
    result = Decoder(code).decode(noisy_frames(code, 2.0, 5000)[1])
    picks = rng.integers(len(result.crc_ok), size=count)
    for name, values in {**result.stats, "crc_ok": result.crc_ok}.items():
        rows[name] = values[picks]
    rows["status"], rows["list_size"] = ~rows["crc_ok"], 8
    rows["frame"] = np.arange(count)
    rows["sample_index"] = rows["frame"] * code.n
    rows["time_ns"] = time.time_ns() + rows["frame"] * (10**9 // rate)
    rows["time_ns"] += rng.integers(10_000, size=count)
    rows["esn0_db"] = rng.normal(-1, 0.3, count)
    for name in ("waiting_us", "decoding_us", "publishing_us"):
        rows[name] = rng.gamma(4, 25, count)
        rows["latency_us"] += rows[name]
    return rows


def _record(folder: Path, rows: NDArray[np.void], seconds: int) -> None:
    """Save the rows in one piece a second, as the recorder does, on a simulated clock."""
    folder.mkdir()
    clock = SimpleNamespace(now=0.0, time=time.time)
    clock.monotonic = lambda: clock.now
    about = describe_run("benchmark", "adaptive", None, {}, {})
    with (
        mock.patch.object(segments, "time", clock),
        closing(segments.Segments(folder, about)) as out,
    ):
        for piece in np.split(rows, seconds):
            clock.now += 1
            out.save(piece.tobytes())


@benchmark("count", "frames/s")
def recording_bytes(quick: bool) -> Rows:
    """The bytes that a recording writes and keeps for each row, on Linux.

    The slow run covers two hours, and the fast one 20 seconds.
    """
    _record(Path("warm-up"), _rows(1, 1), 1)  # its imports write too
    for rate, seconds in ((1, 600 if quick else 7200), (50_000, 1 if quick else 20)):
        folder, rows = Path(f"recording-{rate}"), _rows(rate * seconds, rate)
        before = bytes_written()
        _record(folder, rows, seconds)
        written = bytes_written() - before
        kept = sum(file.stat().st_size for file in folder.iterdir())
        yield f"{rate:,}", {"bytes written": written / len(rows), "kept": kept / len(rows)}
