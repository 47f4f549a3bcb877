"""Runs an installed wheel's main jobs, and checks that it has the clone's files and no others.

usage: check_install.py CLONE [extras]
"""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

import polarsdr
from polarsdr.base.cpu import BUILT, supported
from polarsdr.link import Receiver, Transmitter

BUILD_ONLY = {".build", ".h", ".pxd", ".pxi", ".pyx"}


def run(command: str) -> Any:
    """Run a polarsdr command, and return its JSON."""
    words = [sys.executable, "-Im", "polarsdr", *command.split(), "--json"]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    return json.loads(done.stdout)


def check_base() -> None:
    """Run the loopback, both engines, the link and a sweep, which need no extra."""
    summary = run("run loopback --frames 2000")
    assert summary["frames"] == 2000 and summary["frames_ok"] > 1950, summary
    assert summary["isa"] == supported()[0] and "portable" in BUILT, summary

    code = polarsdr.PolarCode(128, 48)
    bits = np.random.default_rng(0).integers(0, 2, (4, 48), np.uint8)
    for engine in ("lanes", "reference"):
        result = polarsdr.Decoder(code, "prune-delta", engine=engine).decode(
            4 - 8.0 * code.encode(bits)
        )
        assert (result.bits == bits).all(), engine

    receiver, burst = Receiver(1e6), Transmitter(1e6, mode="qpsk-1/2", repair=1).modulate(b"hello")
    assert [packet.data for packet in receiver.push(burst) + receiver.flush()] == [b"hello"]
    assert run("simulate --n 64 --k 24 --ebn0 1 --min-errors 10 --workers 2")["points"]


def check_extras() -> None:
    """Run one job that needs each extra."""
    import soundfile
    from dask.distributed import LocalCluster

    run("run loopback --frames 500 --record telemetry")
    run("simulate --n 64 --k 24 --ebn0 1:2:1 --min-errors 10 --output sweep")
    report = run("report telemetry sweep --output report.html")
    assert report["recordings"][0]["frames"] == 500 and report["sweeps"], report

    burst = Transmitter(96e3, 9600).modulate(b"hello")
    soundfile.write("hello.flac", burst.view(np.float32).reshape(-1, 2) / 2, 96000)
    assert run("run file-rx --input hello.flac --symbol-rate 9600")["complete"]

    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        job = "simulate --n 64 --k 24 --ebn0 1 --min-errors 10 --scheduler "
        assert run(job + cluster.scheduler_address)["points"]


def check_files(clone: Path) -> None:
    """Check that the wheel has the clone's files, but for the kernels' sources."""
    installed = Path(polarsdr.__file__).parent
    assert not (installed.parent / "blocks").exists()
    for folder, home in (("polarsdr", "."), ("blocks", "blocks"), ("flowgraphs", "flowgraphs")):
        for path in (clone / folder).rglob("*.*"):
            shipped = installed / home / path.relative_to(clone / folder)
            if "__pycache__" not in path.parts:
                assert shipped.exists() != (path.suffix in BUILD_ONLY), f"the wheel's {shipped}"


if __name__ == "__main__":
    check_files(Path(sys.argv[1]))
    check_base()
    if sys.argv[2:] == ["extras"]:
        check_extras()
    print(f"The wheel works on Python {sys.version.split()[0]} and numpy {np.__version__}.")
