"""Lists of more than 32 paths, in units of the full list of 32 on the same frames."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from numpy.typing import NDArray

from polarsdr.cli.bench.suite import Case, Figure, decoding_times
from polarsdr.code.awgn import noisy_frames
from polarsdr.code.polar import PolarCode
from polarsdr.decoders.decoder import Decoder

_PATHS = 1 << 15  # in one timed batch, which then lasts about 15 ms whatever the list
_DELTA = 16.0


def measure(quick: bool) -> Iterator[Figure]:
    code, rounds = PolarCode(), 1 if quick else 12
    sent, llrs = noisy_frames(code, 1.5, 512 if quick else 4096)

    def case(label: str, sent: NDArray, llrs: NDArray, name: str, **keywords: Any) -> Case:
        decode = partial(Decoder(code, name, **keywords).decode, llrs)
        return label, lambda: decode().bits, sent

    cases = []
    for size in (32, 64, 128, 256, 1024, 4096):
        rows = slice(_PATHS // size // (8 if quick else 1))
        cases.append(case(f"1.5 dB: L={size}", sent[rows], llrs[rows], "fast-sscl", list_size=size))
    yield from _beside_the_first(decoding_times(cases, rounds), "L=32")

    failed = ~Decoder(code, "fast-sscl", list_size=32).decode(llrs).crc_ok
    hard = partial(case, sent=sent[failed], llrs=llrs[failed], list_size=1024)
    label = "frames that L=32 fails: L=1024"
    cases = [
        hard(label, name="fast-sscl"),
        hard(f"{label}, prune-delta, δ={_DELTA:g}", name="prune-delta", delta=_DELTA),
    ]
    yield from _beside_the_first(decoding_times(cases, rounds), "the full list")


def _beside_the_first(timings: list[Figure], unit: str) -> Iterator[Figure]:
    for timing in timings:
        ratio = timing.value / timings[0].value
        yield replace(timing, note=f"{ratio:.2f} times {unit}, {timing.note}")
