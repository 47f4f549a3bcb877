"""The decoders' CPU time for the default code, from LLRs to payloads."""

from collections.abc import Iterator
from functools import partial

from numpy.typing import NDArray

from polarsdr import Decoder, PolarCode
from polarsdr.cli.bench.figure import BenchFigure, least_cpu_seconds
from polarsdr.code.awgn import noisy_frames

_EBN0_DB = 2.0
_DECODERS = {
    "SC": ("sc", 1),
    "adaptive up to 8": ("adaptive", 8),
    "L=8": ("fast-sscl", 8),
    "L=32": ("fast-sscl", 32),
}


def measure(quick: bool) -> Iterator[BenchFigure]:
    """Yield each decoder's µs a frame, in one batch and with one frame a call."""
    code = PolarCode()
    sent, llrs = noisy_frames(code, _EBN0_DB, 256 if quick else 4096)
    for label, (variant, list_size) in _DECODERS.items():
        decoder = Decoder(code, variant, list_size=list_size)
        errors = (decoder.decode(llrs).bits != sent).any(axis=1).sum()
        name = f"({code.n}, {code.k}) at {_EBN0_DB:g} dB: {label}"
        seconds = least_cpu_seconds(partial(decoder.decode, llrs), quick)
        note = f"{errors} errors in {len(sent):,}"
        yield BenchFigure(name, 1e6 * seconds / len(sent), "µs/frame", note)
        seconds = least_cpu_seconds(partial(_decode_singly, decoder, llrs), quick)
        yield BenchFigure(f"{name}, a frame a call", 1e6 * seconds / len(sent), "µs/frame")


def _decode_singly(decoder: Decoder, llrs: NDArray) -> None:
    for frame in llrs:
        decoder.decode(frame)
