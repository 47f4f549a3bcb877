"""Every variant with its defaults, beside the full list on the same frames."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from polarsdr.cli.bench.suite import Case, Figure, decoding_times
from polarsdr.code.awgn import noisy_frames
from polarsdr.code.embedding import Code
from polarsdr.code.polar import PolarCode
from polarsdr.decoders.decoder import Decoder
from polarsdr.decoders.registry import variant_names

_FULL_LIST = "fast-sscl"
_THINNING = ("sr-scl", "esr-scl", "ca-sr-scl", "prune-delta", "prune-sum")

Choice = tuple[str, dict[str, Any]]  # a variant, and its keywords


def measure(quick: bool) -> Iterator[Figure]:
    frames, rounds = (128, 1) if quick else (2048, 12)
    compare = partial(_beside_the_full_list, PolarCode(), quick, rounds)
    choices: list[Choice] = [(name, {}) for name in variant_names() if name != _FULL_LIST]
    choices += [(name, {"arithmetic": "exact"}) for name in (_FULL_LIST, "esr-scl")]
    choices += [(_FULL_LIST, {"list_size": size}) for size in (12, 16)]
    choices += [(name, {"engine": "reference"}) for name in (_FULL_LIST, "prune-delta")]
    choices += [(name, {"llr_bits": 6, "metric_bits": 8}) for name in (_FULL_LIST, "prune-delta")]
    yield from compare(2.5, 8, frames, choices)
    for ebn0_db in (1.5, 3.0):
        yield from compare(ebn0_db, 8, frames, [(name, {}) for name in _THINNING])
    choices = [("prune-delta", {}), ("prune-delta", {"list_size": 128})]
    yield from compare(2.5, 32, frames // 4, choices)


def _beside_the_full_list(
    code: Code,
    quick: bool,
    rounds: int,
    ebn0_db: float,
    size: int,
    frames: int,
    choices: list[Choice],
) -> Iterator[Figure]:
    sent, llrs = noisy_frames(code, ebn0_db, frames)
    cases: list[Case] = []
    updates = []
    for name, keywords in [(_FULL_LIST, {}), *choices]:
        own = {"list_size": size, "ebn0": ebn0_db, **keywords}
        own |= {"calibration_frames": 300} if quick and name == "prune-sum" else {}
        decoder = Decoder(code, name, **own)
        decode = partial(decoder.decode, llrs, sent=sent if decoder.needs_sent else None)
        notes = [value for value in keywords.values() if isinstance(value, str)]
        if "llr_bits" in keywords:
            notes.append("fixed point")
        label = f"L={decoder.list_size}, {ebn0_db:g} dB: {', '.join([name, *notes])}"
        cases.append((label, lambda decode=decode: decode().bits, sent))  # type: ignore[misc]
        updates.append(decode().stats["llr_updates"].mean())
    timings = decoding_times(cases, rounds)
    for timing, mean in zip(timings, updates, strict=True):
        ratio = f"{timing.value / timings[0].value:.2f} of the full list of {size}"
        yield replace(timing, note=f"{ratio}, {mean:,.0f} LLR updates, {timing.note}")
