"""The tuned decoders, from LLRs to payloads, CRC verdicts and counters."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polarsdr.cli.bench.suite import Case, Figure, best_seconds, decoding_times
from polarsdr.code.awgn import noisy_frames
from polarsdr.code.polar import PolarCode
from polarsdr.decoders.decoder import Decoder


def measure(quick: bool) -> Iterator[Figure]:
    frames, rounds = (256, 1) if quick else (4096, 10)
    cases = list(_cases(frames))
    yield from decoding_times(cases, rounds)
    seconds = best_seconds(partial(PolarCode().encode, cases[0][2]))
    yield Figure("(1024, 512): encoding", 1e6 * seconds / frames, "µs/frame")


def _cases(frames: int) -> Iterator[Case]:
    code, label = PolarCode(), "(1024, 512) at 2 dB:"
    payloads, llrs = noisy_frames(code, 2.0, frames)
    octets = np.rint(4 * llrs).clip(-127, 127).astype(np.int8)
    yield f"{label} SC", _batch(Decoder(code, "sc"), llrs), payloads
    yield f"{label} SC, 8-bit LLRs", _batch(Decoder(code, "sc"), octets), payloads
    for size in (2, 4, 8, 16, 32):
        yield (
            f"{label} L={size}",
            _batch(Decoder(code, "fast-sscl", list_size=size), llrs),
            payloads,
        )
    yield f"{label} adaptive up to 8", _batch(Decoder(code), llrs), payloads
    yield f"{label} L=8, one frame per call", _singly(Decoder(code, "fast-sscl"), llrs), payloads

    for ebn0_db in (3.5, 4.0, 4.5):
        code = PolarCode(2048, 1723, "crc32", design_ebn0=ebn0_db, systematic=True)
        payloads, llrs = noisy_frames(code, ebn0_db, frames)
        name = f"(2048, 1723) at {ebn0_db} dB: adaptive up to 32"
        yield name, _batch(Decoder(code, list_size=32), llrs), payloads

    code = PolarCode(256, 104, "crc24a")
    payloads, llrs = noisy_frames(code, 2.0, frames)
    yield "(256, 104) at 2 dB: L=8", _batch(Decoder(code, "fast-sscl"), llrs), payloads


def _batch(decoder: Decoder, llrs: NDArray) -> Callable[[], ArrayLike]:
    return lambda: decoder.decode(llrs).bits


def _singly(decoder: Decoder, llrs: NDArray) -> Callable[[], ArrayLike]:
    return lambda: [decoder.decode(frame).bits for frame in llrs]
