"""What telemetry costs: recording it, watching it, and reporting on 50 million rows of it."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from polarsdr.analysis.monitor.subscriber import Subscriber
from polarsdr.analysis.recording.saver import describe_run
from polarsdr.analysis.recording.segments import Segments
from polarsdr.blocks.recorder import Recorder
from polarsdr.cli.bench import traffic
from polarsdr.cli.bench.suite import Figure, best_seconds
from polarsdr.decoders.decoder import Decoder
from polarsdr.stream.context import Context, RunError
from polarsdr.stream.messages import SNAPSHOT
from polarsdr.stream.rows import ROW, blank_rows

_RATE, _BATCH, _PACED_RATE = 50_000, 10, 2000
_PERIOD_NS = 10**9 // _RATE


def measure(quick: bool) -> Iterator[Figure]:
    rows = _one_second()
    # Twenty seconds are about one file's life.
    yield from _recording(rows, 3 if quick else 20)
    yield from _deadlines(1 if quick else 5)
    yield from _monitor(3 if quick else 15)
    yield from _report(rows, 20 if quick else 1000)


def bytes_written() -> int:
    """By this process so far, as Linux counts them; 0 elsewhere."""
    with suppress(FileNotFoundError):
        return int(Path("/proc/self/io").read_text().partition("wchar:")[2].split()[0])
    return 0


def _one_second() -> NDArray[np.void]:
    """Rows with a real decoder's counters, and with times that compress as badly as real ones."""
    pool, rng = traffic.Pool(2.0, 5000), np.random.default_rng(0)
    result, rows = Decoder(pool.code).decode(pool.llrs), blank_rows(_RATE)
    picks = rng.integers(len(pool.llrs), size=_RATE)
    for name, values in {**result.stats, "crc_ok": result.crc_ok}.items():
        rows[name] = values[picks]
    rows["status"], rows["list_size"] = ~rows["crc_ok"], 8
    rows["frame"] = np.arange(_RATE)
    rows["sample_index"] = rows["frame"] * pool.code.n
    rows["time_ns"] = time.time_ns() + rows["frame"] * _PERIOD_NS + rng.integers(9999, size=_RATE)
    rows["esn0_db"] = rng.normal(-1, 0.3, _RATE)
    for name in ("waiting_us", "decoding_us", "publishing_us"):
        rows[name] = rng.gamma(4, 25, _RATE)
        rows["latency_us"] += rows[name]
    return rows


def _recording(rows: NDArray[np.void], seconds: int) -> Iterator[Figure]:
    batches = np.split(rows, _RATE // _BATCH)
    with tempfile.TemporaryDirectory() as folder:
        context = Context(settings={"decoder": "adaptive"})
        written = bytes_written()
        with closing(Recorder(folder)) as recorder:
            recorder.open(context)
            begun, cpu, own_cpu = time.monotonic(), time.process_time(), time.thread_time()
            for tenth in range(10 * seconds):
                for batch in batches[tenth % 10 * len(batches) // 10 :][: len(batches) // 10]:
                    recorder.write_rows(batch)
                time.sleep(max(0, begun + (tenth + 1) / 10 - time.monotonic()))
            own_cpu = time.thread_time() - own_cpu  # closing comes after the last frame
        cpu = time.process_time() - cpu
        written = bytes_written() - written
        if context.shared.errors:
            raise RunError(context.shared.errors[0])
        size = sum(file.stat().st_size for file in Path(folder).iterdir())
    frames, names = seconds * _RATE, ROW.names or ()
    lines = best_seconds(
        lambda: [
            json.dumps(dict(zip(names, row, strict=True)), default=bytes.decode)
            for row in rows[:2000].tolist()
        ]
    )
    yield Figure(
        "recording at 50,000 frames/s",
        cpu / frames * 1e6,
        "µs/frame",
        f"CPU time of all threads, {own_cpu / frames * 1e6:.2f} of it in the receiver's; goal 1; "
        f"a line of JSON takes {lines / 2000 * 1e6:.1f}",
    )
    yield Figure("recording's size", size / frames, "bytes/frame", f"a row has {ROW.itemsize}")
    if written:
        yield Figure("written while recording", written / frames, "bytes/frame", "goal 400")


def _deadlines(turns: int) -> Iterator[Figure]:
    """The receiver and its saving share one core. The median turn leaves out a noisy spell."""
    pool = traffic.Pool(2.0, 4096)

    def percent_on_time(*options: str) -> float:
        summary = traffic.drive(pool, ["--budget", "1ms", *options], [(3.2, _PACED_RATE)]).summary
        return 100 - 100 * (summary["deadline_misses"] + summary["frames_shed"]) / summary["frames"]

    with tempfile.TemporaryDirectory() as folder:
        pairs = [(percent_on_time(), percent_on_time("--record", folder)) for _ in range(turns)]
    without, recorded = np.median(pairs, axis=0)
    name = f"on time at {_PACED_RATE:,} frames/s and 1 ms, recording"
    yield Figure(name, recorded, "%", f"on one core; {without:.1f}% without recording")


def _monitor(seconds: int) -> Iterator[Figure]:
    """A snapshot's cost does not depend on the frame rate, so a slow stream shows it best."""
    shares = []
    for topics in ([], [SNAPSHOT]):
        publish = f"tcp://127.0.0.1:{traffic.free_port()}"
        slow = ["--symbol-rate", "20k", "--duration", str(seconds), "--publish", publish]
        with closing(Subscriber(publish, topics, 16)) as monitor:
            receiver = traffic.start("loopback", slow)
            while receiver.poll() is None:
                monitor.receive(0.1)
        shares.append(100 * traffic.summary_of(receiver)["cpu_seconds"] / seconds)
    note = f"goal 2; the receiver takes {shares[0]:.2f} without it, at 20 frames/s"
    yield Figure("a monitor's cost to the receiver", shares[1] - shares[0], "% of a core", note)


def _report(rows: NDArray[np.void], seconds: int) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "recording")
        folder.mkdir()
        with closing(Segments(folder, describe_run("bench", "adaptive", 2e-3, {}, {}))) as segments:
            for _ in range(seconds):
                segments.save(rows.tobytes())
                rows["frame"] += _RATE
                rows["time_ns"] += 10**9
        command = [sys.executable, "-m", "polarsdr", "report", str(folder), "--json"]
        command += ["--output", str(Path(scratch, "report.html"))]
        output, before = Path(scratch, "report.json"), os.times()
        with (
            output.open("w") as file,
            subprocess.Popen(command, stdout=file, stderr=subprocess.DEVNULL) as process,
        ):
            peak_mb = max(traffic.sizes_mb(process, 0.02), default=0.0)
        if process.returncode:
            raise RunError('the report failed: it needs pip install ".[report]"')
        frames = json.loads(output.read_text())["recordings"][0]["frames"]
    after, name = os.times(), f"report of {frames / 1e6:g} million rows"
    cpu_s = after.children_user - before.children_user
    cpu_s += after.children_system - before.children_system
    yield Figure(f"{name}, memory", peak_mb, "MB", "at its peak; goal 1,000")
    yield Figure(f"{name}, CPU time", cpu_s, "s")
