"""Every variant with its defaults, on the same frames."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from polarsdr.bench.suite import Figure, decoding_time
from polarsdr.code.awgn import noisy_frames
from polarsdr.code.polar import PolarCode
from polarsdr.decoders.decoder import Decoder
from polarsdr.decoders.registry import variant_names

EBN0_DB = 2.5


def measure(quick: bool) -> Iterator[Figure]:
    frames, passes = (128, 2) if quick else (2048, 9)
    code = PolarCode()
    sent, llrs = noisy_frames(code, EBN0_DB, frames)

    def figure(label: str, decoder: Decoder, frames: int = frames) -> Figure:
        def decode() -> NDArray[np.uint8]:
            return decoder.decode(llrs[:frames], sent=sent[:frames]).bits

        name = f"L={decoder.list_size}, {EBN0_DB} dB: {label} ({decoder.engine})"
        timing = decoding_time(name, decode, sent[:frames], passes)
        updates = decoder.decode(llrs[:frames], sent=sent[:frames]).stats["llr_updates"].mean()
        return replace(timing, note=f"{updates:,.0f} LLR updates, {timing.note}")

    for name in variant_names():
        own = {"calibration_frames": 1000} if quick and name == "prune-sum" else {}
        yield figure(name, Decoder(code, name, ebn0=EBN0_DB, **own))
    # The baselines of the rules: a full list, and one path, on the engine that the rules use.
    for name in ("fast-sscl", "scl", "sc"):
        yield figure(name, Decoder(code, name, engine="paths"))
    yield figure("fast-sscl, exact", Decoder(code, "fast-sscl", arithmetic="exact"), frames // 4)
    for name in ("fast-sscl", "prune-delta"):
        yield figure(name, Decoder(code, name, list_size=128), frames // 16)
