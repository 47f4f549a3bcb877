"""Recordings and commands, for the tests of telemetry and sweeps."""

import json
import signal
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress

import numpy as np

from polarsdr.analysis.recording.saver import describe_run
from polarsdr.analysis.recording.segments import Segments
from polarsdr.cli import main
from polarsdr.stream.rows import blank_rows

PATIENCE_S = 120
HOSTILE = "<img src=x onerror=alert(1)>'\"$\\x$&amp;"


def plain_rows(count, first=0):
    """Good frames, a millisecond apart."""
    rows = blank_rows(count)
    rows["frame"] = np.arange(first, first + count)
    rows["time_ns"] = 1_700_000_000 * 10**9 + rows["frame"] * 10**6
    rows["crc_ok"], rows["list_size"], rows["esn0_db"], rows["latency_us"] = True, 8, 1.0, 100
    rows["llr_updates"], rows["mean_paths"] = 6072, 1
    return rows


def record(folder, rows, run="first", decoder="adaptive", budget_s=None, config=None):
    folder.mkdir(exist_ok=True, parents=True)
    with closing(Segments(folder, describe_run(run, decoder, budget_s, config, {}))) as segments:
        segments.save(rows.tobytes())
    return folder


def json_of(capsys, *words):
    """What a command prints with --json, run in this process."""
    capsys.readouterr()
    status = main([*map(str, words), "--json"])
    printed = capsys.readouterr()
    assert status == 0, printed.err
    return json.loads(printed.out)


def refusal(capsys, *words):
    """The message with which a command turns down a wrong call."""
    assert main(list(map(str, words))) == 2
    return capsys.readouterr().err


@contextmanager
def started(*words, module="polarsdr", **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    # A suite that a script starts in the background inherits a deaf ear for Ctrl-C.
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen([sys.executable, "-m", module, *map(str, words)], **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition):
    """Its first true value. A file that is missing, or is replaced while read, counts as false."""
    deadline = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline:
        with suppress(OSError):
            if value := condition():
                return value
        time.sleep(0.05)
    raise AssertionError("it never happened")
