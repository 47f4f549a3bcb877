"""Every variant with its defaults, on the same frames."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from polarsdr.cli.bench.suite import Case, Figure, decoding_times
from polarsdr.code.awgn import noisy_frames
from polarsdr.code.polar import PolarCode
from polarsdr.decoders.decoder import Decoder
from polarsdr.decoders.registry import variant_names

EBN0_DB = 2.5


def measure(quick: bool) -> Iterator[Figure]:
    frames, rounds = (128, 1) if quick else (2048, 12)
    code = PolarCode()
    sent, llrs = noisy_frames(code, EBN0_DB, frames)
    cases: list[Case] = []
    updates = []

    def add(label: str, decoder: Decoder, frames: int = frames) -> None:
        decode = partial(decoder.decode, llrs[:frames], sent=sent[:frames])
        name = f"L={decoder.list_size}, {EBN0_DB} dB: {label} ({decoder.engine})"
        cases.append((name, lambda: decode().bits, sent[:frames]))
        updates.append(decode().stats["llr_updates"].mean())

    for name in variant_names():
        own = {"calibration_frames": 1000} if quick and name == "prune-sum" else {}
        add(name, Decoder(code, name, ebn0=EBN0_DB, **own))
    # The baselines of the rules: a full list, and one path, on the engine that the rules use.
    for name in ("fast-sscl", "scl", "sc"):
        add(name, Decoder(code, name, engine="paths"))
    add("fast-sscl, exact", Decoder(code, "fast-sscl", arithmetic="exact"), frames // 4)
    for name in ("fast-sscl", "prune-delta"):
        add(name, Decoder(code, name, list_size=128), frames // 16)
    for timing, mean in zip(decoding_times(cases, rounds), updates, strict=True):
        yield replace(timing, note=f"{mean:,.0f} LLR updates, {timing.note}")
