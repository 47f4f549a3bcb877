"""How time grows with the code, how memory grows with the batch, and the time to a first frame."""

import subprocess
import sys
import tracemalloc
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from polarsdr.cli.bench.suite import Case, Figure, decoding_times
from polarsdr.code.awgn import noisy_frames
from polarsdr.code.polar import PolarCode
from polarsdr.decoders.decoder import Decoder

_FIRST_FRAME = """
import time
start = time.perf_counter()
from polarsdr import Decoder, PolarCode
Decoder(PolarCode()).decode([1.0] * 1024)
print(time.perf_counter() - start)
"""


def measure(quick: bool) -> Iterator[Figure]:
    llr_count, passes = (1 << 17, 1) if quick else (1 << 21, 10)
    codes = [PolarCode(1 << levels, 1 << levels - 1) for levels in range(6, 16)]
    timings = decoding_times([_case(code, llr_count // code.n) for code in codes], passes)
    for code, timing in zip(codes, timings, strict=True):
        picoseconds = 1e6 * timing.value / (8 * code.n * np.log2(code.n))
        yield replace(timing, note=f"{picoseconds:.0f} ps per L·N·log2 N")

    for frames in (500, 2000 if quick else 50_000):
        name = f"memory beyond the results: {frames:,} float64 frames"
        yield Figure(name, _working_bytes(frames) / 1e6, "MB")

    command = [sys.executable, "-c", _FIRST_FRAME]
    seconds = min(float(subprocess.check_output(command)) for _ in range(passes))
    yield Figure("import and a first decode", 1e3 * seconds, "ms")


def _case(code: PolarCode, frames: int) -> Case:
    decoder, (payloads, llrs) = Decoder(code, "fast-sscl"), noisy_frames(code, 2.0, frames)
    return f"({code.n}, {code.k}) at 2 dB: L=8", lambda: decoder.decode(llrs).bits, payloads


def _working_bytes(frames: int) -> int:
    code = PolarCode()
    decoder = Decoder(code)
    llrs = np.broadcast_to(noisy_frames(code, 2.0, 1)[1].astype(float), (frames, code.n))
    tracemalloc.start()
    result = decoder.decode(llrs)
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    del result
    return peak - kept
