"""Times a frame a call from Python, and a slot's blind decoding, beside another installation.

python tools/measure_lone_frames.py [--baseline OTHER/.venv/bin/python] [--only TEXT]

The two take turns on the same frames, and each counts with its least CPU time.
"""

import argparse
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, partial

import numpy as np

from polarsdr import Decoder, PolarCode, nr
from polarsdr.code.awgn import noisy_frames
from polarsdr.code.embedding import Code

FRAMES, BATCH = 256, 1024
# At these Eb/N0 the default decoder loses about one frame in a thousand or fewer.
CODES: dict[str, tuple[Callable[[], Code], float]] = {
    "(1024, 512)": (PolarCode, 3.0),
    "(1024, 512), systematic": (partial(PolarCode, systematic=True), 3.0),
    "(1000, 500), shortened": (partial(PolarCode, 1000, 500, rate_matching="shorten"), 3.0),
    "(800, 200), punctured": (partial(PolarCode, 800, 200, rate_matching="puncture"), 3.0),
    "DCI(40, 216)": (partial(nr.DCI, 40, 216), 4.5),
    "PBCH()": (nr.PBCH, 4.5),
    "UCI(16, 100)": (partial(nr.UCI, 16, 100), 4.0),
    "UCI(64, 200)": (partial(nr.UCI, 64, 200), 3.5),
    "UCI(200, 600)": (partial(nr.UCI, 200, 600), 3.0),
}
SIZES, RNTIS = (39, 56), (0x4601, 0x4602, 0xFFFF)
CANDIDATES = {108: 6, 216: 6, 432: 4, 864: 4, 1728: 2}
SLOTS = 16

# Some work, and how many of the things that are timed it holds.
Work = tuple[Callable[[], object], float]


def frames_work(name: str, dtype: str, alone: bool) -> Work:
    make, ebn0_db = CODES[name]
    decode = Decoder(code := make()).decode
    llrs = noisy_frames(code, ebn0_db, FRAMES if alone else BATCH)[1]
    llrs = np.rint(4 * llrs).clip(-127, 127).astype(dtype) if dtype == "int8" else llrs
    if not alone:
        return partial(decode, llrs), BATCH
    rows = list(llrs)

    def one_by_one() -> None:
        for row in rows:
            decode(row)

    return one_by_one, FRAMES


@cache
def candidates(length: int) -> np.ndarray:
    """One in eight holds a DCI, and the others noise."""
    llrs = np.random.default_rng(length).standard_normal((BATCH, length), np.float32)
    llrs[::8] = noisy_frames(nr.DCI(SIZES[0], length, RNTIS[0]), 6.0, BATCH // 8)[1]
    return llrs


def slot_work() -> Work:
    """Without a `BlindDecoder`, each RNTI takes a decode of its own."""
    slots = [
        [row for e, count in CANDIDATES.items() for row in candidates(e)[slot * count :][:count]]
        for slot in range(SLOTS)
    ]
    if hasattr(nr, "BlindDecoder"):
        blind = nr.BlindDecoder(SIZES, RNTIS)
        return lambda: [blind.decode(slot) for slot in slots], SLOTS
    decoders = {
        e: [Decoder(nr.DCI(size, e, rnti), "fast-sscl") for size in SIZES for rnti in RNTIS]
        for e in CANDIDATES
    }
    return lambda: [each.decode(llrs) for llrs in slots[0] for each in decoders[len(llrs)]], 1


def batches_work() -> Work:
    """The slot's 44 decodes, in batches of 256 to 768 frames."""
    times = BATCH // 8
    batches = [
        partial(
            Decoder(nr.DCI(size, e, RNTIS[0]), "fast-sscl").decode, candidates(e)[: times * count]
        )
        for e, count in CANDIDATES.items()
        for size in SIZES
    ]
    return lambda: [batch() for batch in batches], times


CASES: dict[str, Callable[[], Work]] = {
    f"{name}: {way}": partial(frames_work, name, dtype, alone)
    for name in CODES
    for way, dtype, alone in (
        ("alone", "float32", True),
        ("alone, 8 bits", "int8", True),
        ("in batches", "float32", False),
    )
} | {"slot: 44 decodes, three RNTIs": slot_work, "slot: 44 decodes in batches": batches_work}


def serve() -> None:
    """Time each case that a line names, once it is warm."""
    prepared = cache(lambda name: CASES[name]())
    for line in sys.stdin:
        work, count = prepared(line.strip())
        work()
        started = time.thread_time()
        work()
        print(1e6 * (time.thread_time() - started) / count, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--baseline", help="the Python of another installation")
    parser.add_argument("--only", default="", help="the cases whose names hold this")
    parser.add_argument("--rounds", type=int, default=20)
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.serve:
        serve()
        return
    names = [name for name in CASES if args.only in name]
    pythons = [sys.executable, *filter(None, [args.baseline])]
    best = np.full((len(names), len(pythons)), np.inf)
    with ExitStack() as stack:
        start = partial(subprocess.Popen, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        servers = [stack.enter_context(start([each, __file__, "--serve"])) for each in pythons]
        for _ in range(args.rounds):
            for (row, column), least in np.ndenumerate(best):
                server = servers[column]
                assert server.stdin and server.stdout
                print(names[row], file=server.stdin, flush=True)
                best[row, column] = min(least, float(server.stdout.readline()))
    for name, (ours, *others) in zip(names, best, strict=True):
        beside = "".join(f"{each:9.2f} µs before {each / ours:6.2f} times" for each in others)
        print(f"{name:42}{ours:8.2f} µs{beside}")


if __name__ == "__main__":
    main()
