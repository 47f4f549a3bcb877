"""The peak memory of receivers and of a long list, on Linux."""

import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.air import ANY_PORT
from benchmarks.definition import Rows, benchmark
from polarsdr import Flowgraph

# VmHWM starts anew with each program, whereas getrusage's peak starts from the parent's.
_PRINT_PEAK_KB = 'print(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0])'
_RUN = "import polarsdr; assert polarsdr.Flowgraph.load({!r}, **{!r}).run()['frames_ok']"
_LONG_LIST = """
from polarsdr import Decoder, PolarCode
from polarsdr.code.awgn import noisy_frames
Decoder(PolarCode(), "fast-sscl", list_size=1024).decode(noisy_frames(PolarCode(), 1.5, 8)[1])
"""


def _peak_mb(script: str) -> dict[str, float]:
    """The peak resident memory of a new Python that runs this script."""
    command = [sys.executable, "-c", f"{script}\n{_PRINT_PEAK_KB}"]
    return {"MB": int(subprocess.check_output(command).split()[-1]) * 1024 / 1e6}


@benchmark("count", "peak memory")
def memory(quick: bool) -> Rows:
    """The peak resident memory of a whole process, with Python and numpy.

    `file-rx` receives a file of 2 MB in format 0, from a recording of 150 MB. `zmq-rx` takes
    200,000 frames from `emulator`, flat out. The list decodes (1024, 512).
    """
    link: dict[str, Any] = {"sample_rate": 500e3, "n": 1024}  # a code chooses format 0
    Path("sent").write_bytes(np.random.default_rng(0).bytes(2000 if quick else 2_000_000))
    Flowgraph.load("file-tx", input="sent", output="air.cs8", **link).run()
    options = link | {"input": "air.cs8", "output": "received", "publish": ANY_PORT}
    yield "`file-rx`", _peak_mb(_RUN.format("file-rx", options))

    address = "ipc://samples"
    command = [sys.executable, "-m", "polarsdr", "run", "emulator", "--address", address, "--json"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as emulator:
        options = {"address": address, "frames": 100 if quick else 200_000, "publish": ANY_PORT}
        try:
            peak = _peak_mb(_RUN.format("zmq-rx", options))
        finally:
            emulator.kill()
    yield "`zmq-rx`", peak
    yield "L=1,024", _peak_mb(_LONG_LIST)
