"""Runs an installed wheel's main job, and checks that it has all of the clone's files."""

import json
import subprocess
import sys
from pathlib import Path

import numpy

import polarsdr
from polarsdr.base.cpu import BUILT, supported
from polarsdr.link import Receiver, Transmitter

BUILD_ONLY = {".h", ".pxd", ".pxi", ".pyx", ".so"}


def main(clone: Path) -> None:
    job = ["run", "loopback", "--frames", "2000", "--publish", "*", "--json"]
    summary = json.loads(subprocess.check_output([sys.executable, "-Im", "polarsdr", *job]))
    assert summary["frames"] == 2000 and summary["frames_ok"] > 1950, summary
    assert summary["isa"] == supported()[0] and "portable" in BUILT, summary
    assert polarsdr.Decoder(polarsdr.PolarCode()).engine == "lanes"
    receiver, burst = Receiver(1e6), Transmitter(1e6, mode="qpsk-1/2", repair=1).modulate(b"hello")
    assert [packet.data for packet in receiver.push(burst) + receiver.flush()] == [b"hello"]

    installed = Path(polarsdr.__file__).parent
    assert not (installed.parent / "blocks").exists()
    for folder, home in (("polarsdr", "."), ("blocks", "blocks"), ("flowgraphs", "flowgraphs")):
        for path in (clone / folder).rglob("*.*"):
            shipped = installed / home / path.relative_to(clone / folder)
            if path.suffix not in BUILD_ONLY and "__pycache__" not in path.parts:
                assert shipped.exists(), f"the wheel lacks {path}"
    print(f"The wheel works on Python {sys.version.split()[0]} and numpy {numpy.__version__}.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
