"""The tuned decoders, from LLRs to payloads, CRC verdicts and counters."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from polarsdr.bench.suite import Figure, best_seconds, decoding_time
from polarsdr.code.awgn import noisy_frames
from polarsdr.code.polar import PolarCode
from polarsdr.decoders.decoder import Decoder


def measure(quick: bool) -> Iterator[Figure]:
    frames, passes = (256, 2) if quick else (4096, 9)
    timed = partial(decoding_time, passes=passes)
    code = PolarCode()
    payloads, llrs = noisy_frames(code, 2.0, frames)
    label = "(1024, 512) at 2 dB:"

    sc = Decoder(code, "sc")
    yield timed(f"{label} SC", lambda: sc.decode(llrs).bits, payloads)
    octets = np.rint(4 * llrs).clip(-127, 127).astype(np.int8)
    yield timed(f"{label} SC, 8-bit LLRs", lambda: sc.decode(octets).bits, payloads)
    decoders = {
        f"L={size}": Decoder(code, "fast-sscl", list_size=size) for size in (2, 4, 8, 16, 32)
    }
    decoders["adaptive up to 8"] = Decoder(code)
    for name, decoder in decoders.items():
        yield timed(f"{label} {name}", partial(_bits, decoder, llrs), payloads)
    single = decoders["L=8"].decode
    yield timed(
        f"{label} L=8, one frame per call", lambda: [single(row).bits for row in llrs], payloads
    )
    seconds = best_seconds(lambda: code.encode(payloads), passes)
    yield Figure("(1024, 512): encoding", 1e6 * seconds / frames, "µs/frame")

    for ebn0_db in (3.5, 4.0, 4.5):
        code = PolarCode(2048, 1723, "crc32", design_ebn0=ebn0_db, systematic=True)
        payloads, llrs = noisy_frames(code, ebn0_db, frames)
        work = partial(_bits, Decoder(code, list_size=32), llrs)
        yield timed(f"(2048, 1723) at {ebn0_db} dB: adaptive up to 32", work, payloads)

    code = PolarCode(256, 104, "crc24a")
    payloads, llrs = noisy_frames(code, 2.0, frames)
    yield timed(
        "(256, 104) at 2 dB: L=8", partial(_bits, Decoder(code, "fast-sscl"), llrs), payloads
    )


def _bits(decoder: Decoder, llrs: np.ndarray) -> np.ndarray:
    return decoder.decode(llrs).bits
