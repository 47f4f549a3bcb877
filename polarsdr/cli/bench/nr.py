"""Decoding and encoding times of typical 5G NR codes, with rate recovery's share of them."""

from collections.abc import Iterator
from functools import partial

from polarsdr.cli.bench.suite import Figure, best_seconds
from polarsdr.code.awgn import noisy_frames
from polarsdr.code.embedding import embedding_of
from polarsdr.code.polar import PolarCode
from polarsdr.decoders.decoder import Decoder
from polarsdr.nr import DCI, PBCH, UCI

_BATCH = 128  # about as many frames as `Decoder` recovers at a time
_DECODERS = ("sc", "fast-sscl", "adaptive")


def measure(quick: bool) -> Iterator[Figure]:
    frames, passes = (512, 3) if quick else (4096, 9)
    # Each at the Eb/N0 where a list of 8 loses about one frame in a hundred.
    for code, ebn0_db in (
        (PBCH(), 3.5),
        (DCI(40, 216), 3.5),
        (UCI(64, 200), 2.5),
        (UCI(16, 100), 3.0),
        (PolarCode(), 1.75),
    ):
        payloads, llrs = noisy_frames(code, ebn0_db, frames)
        name = "baseline (1024, 512)" if isinstance(code, PolarCode) else repr(code)
        for variant in _DECODERS:
            decoder = Decoder(code, variant)
            seconds = best_seconds(partial(decoder.decode, llrs), passes)
            note = f"{decoder.engine} engine, list of {decoder.list_size}, {ebn0_db} dB"
            yield Figure(f"{name}: {variant}", 1e6 * seconds / frames, "µs/frame", note)
        if not isinstance(code, PolarCode):
            seconds = best_seconds(
                partial(embedding_of(code).to_mother, llrs[:_BATCH]), 10 * passes
            )
            note = "part of each decoding time"
            yield Figure(f"{name}: rate recovery", 1e6 * seconds / _BATCH, "µs/frame", note)
        seconds = best_seconds(partial(code.encode, payloads), passes)
        yield Figure(f"{name}: encode", 1e6 * seconds / frames, "µs/frame")
