"""The decoders' CPU time, in µs a frame. The code is (1024, 512) with CRC-16 unless it is named."""

import os
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.definition import Ratio, Rows, Timed, benchmark, cpu_seconds
from polarsdr import Decoder, PolarCode, nr, simulate
from polarsdr.code.awgn import noisy_frames

#: The rows of the variants' tables, as `simulate` names decoders.
VARIANTS = (
    *("fast-sscl", "scl", "sscl", "adaptive", "sc", "sc-flip", "sr-scl", "esr-scl", "ca-sr-scl"),
    *("pss-ss", "pss-ds", "genie-scl", "prune-sum", "prune-dynamic", "prune-delta"),
)
VARIANTS_EBN0_DB = 2.5
PAC = partial(PolarCode, 128, 64, None, construction="rm", convolution=(1, 0, 1, 1, 0, 1, 1))

_LONG_LIST_EBN0_DB = 1.5
_BATCH_PATHS = 1 << 15  # frames × list size, so that each list's batch takes about as long
_DCI_SIZES, _RNTIS = (39, 56), (0x4601, 0x4602, 0xFFFF)
_SLOT_CANDIDATES = {108: 6, 216: 6, 432: 4, 864: 4, 1728: 2}  # by their length in bits


def _in_a_batch(decoder: Decoder, llrs: NDArray, **keywords: Any) -> Timed:
    return Timed(cpu_seconds(partial(decoder.decode, llrs, **keywords), len(llrs)))


def _one_by_one(decoder: Decoder, llrs: NDArray) -> Timed:
    frames, decode = list(llrs), decoder.decode

    def decode_all() -> None:
        for frame in frames:
            decode(frame)

    return Timed(cpu_seconds(decode_all, len(frames)))


@benchmark("timing", "decoder")
def decoders(quick: bool) -> Rows:
    """The usual decoders at 2 dB, in batches and with one frame a call from Python."""
    code, long_code = PolarCode(), PolarCode(16384, 8192)
    for label, decoder in {
        "SC": Decoder(code, "sc"),
        "adaptive up to 8": Decoder(code),
        "L=8": Decoder(code, "fast-sscl"),
        "L=32": Decoder(code, "fast-sscl", list_size=32),
        "L=8, (16384, 8192)": Decoder(long_code, "fast-sscl"),
    }.items():
        llrs = noisy_frames(decoder.code, 2.0, (1 << 18 if quick else 1 << 21) // decoder.code.n)[1]
        yield label, {"batch, µs": _in_a_batch(decoder, llrs), "alone": _one_by_one(decoder, llrs)}


@benchmark("timing", "code")
def lone_frames(quick: bool) -> Rows:
    """The default decoder with one frame a call from Python, and in batches.

    The LLRs are float32, at an Eb/N0 where at most about one frame in 1,000 is lost. The times
    include rate recovery and the CRC.
    """
    for label, code, ebn0_db in (
        ("(1024, 512)", PolarCode(), 3.0),
        ("(1000, 500), shortened", PolarCode(1000, 500, rate_matching="shorten"), 3.0),
        ("(800, 200), punctured", PolarCode(800, 200, rate_matching="puncture"), 3.0),
        ("`DCI(40, 216)`", nr.DCI(40, 216), 4.5),
        ("`PBCH()`", nr.PBCH(), 4.5),
        ("`UCI(64, 200)`", nr.UCI(64, 200), 3.5),
        ("`UCI(200, 600)`", nr.UCI(200, 600), 3.0),
    ):
        decoder, llrs = Decoder(code), noisy_frames(code, ebn0_db, 256 if quick else 1024)[1]
        alone = _one_by_one(decoder, llrs[:256])
        yield label, {"alone, µs": alone, "batch": _in_a_batch(decoder, llrs)}


@benchmark("timing", "44 decodes")
def slot(quick: bool) -> Rows:
    """The blind decoding of one 5G slot with L=8, beside the same decodes in large batches.

    A slot has 22 candidates over five aggregation levels, two DCI sizes and three RNTIs. One
    candidate in eight holds a DCI, and the others noise. A commit that has no `BlindDecoder`
    decodes once for each RNTI.
    """
    count = 16 if quick else 128
    candidates = {}
    for length, per_slot in _SLOT_CANDIDATES.items():
        llrs = np.random.default_rng(length).standard_normal((count * per_slot, length), np.float32)
        llrs[::8] = noisy_frames(nr.DCI(_DCI_SIZES[0], length, _RNTIS[0]), 6.0, len(llrs[::8]))[1]
        candidates[length] = llrs
    slots = [
        [row for e, rows in _SLOT_CANDIDATES.items() for row in candidates[e][i * rows :][:rows]]
        for i in range(16)
    ]
    decoders = {
        (size, length, rnti): Decoder(nr.DCI(size, length, rnti), "fast-sscl")
        for size in _DCI_SIZES
        for length in candidates
        for rnti in _RNTIS
    }

    def decode_for_each_rnti(one_slot: list[NDArray]) -> None:
        for llrs in one_slot:
            for size in _DCI_SIZES:
                for rnti in _RNTIS:
                    decoders[size, len(llrs), rnti].decode(llrs)

    def decode_in_batches() -> None:
        for length, llrs in candidates.items():
            for size in _DCI_SIZES:
                decoders[size, length, _RNTIS[0]].decode(llrs)

    decode = decode_for_each_rnti
    if hasattr(nr, "BlindDecoder"):
        decode = nr.BlindDecoder(_DCI_SIZES, _RNTIS).decode  # type: ignore[assignment]
    yield "one slot", {"µs": Timed(cpu_seconds(lambda: list(map(decode, slots)), len(slots)))}
    yield "large batches", {"µs": Timed(cpu_seconds(decode_in_batches, count))}


@benchmark("timing", "variant", Ratio("÷ `fast-sscl`", "µs", "`fast-sscl`"))
def variant_times(quick: bool) -> Rows:
    """Every variant with L=8 and its defaults, on the same batch at 2.5 dB."""
    code = PolarCode()
    sent, llrs = noisy_frames(code, VARIANTS_EBN0_DB, 256 if quick else 2048)
    for name in VARIANTS:
        keywords: dict[str, Any] = {"ebn0": VARIANTS_EBN0_DB}
        if quick and name == "prune-sum":
            keywords["calibration_frames"] = 300
        decoder = Decoder(code, name, **keywords)
        time = _in_a_batch(decoder, llrs, sent=sent if decoder.needs_sent else None)
        yield f"`{name}`", {"µs": time}


@benchmark("timing", "list", Ratio("units", "µs", "32", of_other_commit=True))
def long_lists(quick: bool) -> Rows:
    """Full lists of `fast-sscl` at 1.5 dB. The unit is L=32, of the other commit if one runs."""
    code, paths = PolarCode(), _BATCH_PATHS // 8 if quick else _BATCH_PATHS
    llrs = noisy_frames(code, _LONG_LIST_EBN0_DB, paths // 32)[1]
    for size in (32, 64, 128, 256, 1024, 4096):
        decoder = Decoder(code, "fast-sscl", list_size=size)
        yield f"{size:,}", {"µs": _in_a_batch(decoder, llrs[: paths // size])}


@benchmark("timing", "L=1,024", Ratio("÷ full", "µs", "full"))
def pruned_long_list(quick: bool) -> Rows:
    """A list of 1,024, full and with `prune-delta`, on the frames that L=32 fails at 1.5 dB."""
    code = PolarCode()
    llrs = noisy_frames(code, _LONG_LIST_EBN0_DB, 512 if quick else 4096)[1]
    hard = llrs[~Decoder(code, "fast-sscl", list_size=32).decode(llrs).crc_ok]
    for label, decoder in {
        "full": Decoder(code, "fast-sscl", list_size=1024),
        "δ=16": Decoder(code, "prune-delta", list_size=1024, delta=16),
    }.items():
        updates = decoder.decode(hard).stats["llr_updates"].mean()
        yield label, {"µs": _in_a_batch(decoder, hard), "LLR updates": updates}


@benchmark("timing", "variant")
def fixed_point_times(quick: bool) -> Rows:
    """Bit-true decoding with 6-bit LLRs and 8-bit metrics, beside the reference engine.

    Both have L=8, and decode the same frames at 2.5 dB.
    """
    code = PolarCode()
    llrs = noisy_frames(code, 2.5, 64 if quick else 512)[1]
    for name in ("fast-sscl", "scl", "prune-delta"):
        fixed = Decoder(code, name, fixed_point={"llr_bits": 6, "metric_bits": 8}, llr_step=1.0)
        cells = {
            "fixed point, µs": _in_a_batch(fixed, np.rint(llrs).clip(-31, 31).astype(np.int8)),
            "reference engine": _in_a_batch(Decoder(code, name, engine="reference"), llrs),
        }
        yield f"`{name}`", cells


def _sweep_cpu_seconds(frames: int) -> float:
    """The CPU time of a sweep, with that of its worker process."""
    before = os.times()
    simulate(PolarCode(), ebn0=[3], min_errors=frames, max_frames=frames, workers=1)
    return sum(os.times()[:4]) - sum(before[:4])


@benchmark("timing", "work")
def research(quick: bool) -> Rows:
    """A sweep's making, decoding and counting of frames; PAC; candidates and soft output.

    The sweep runs the default decoder at 3 dB on one worker, and its start-up is left out. The rest
    is `fast-sscl` at 2 dB, with L=8 unless another list is named.
    """
    code, pac, frames = PolarCode(), PAC(), 128 if quick else 1024
    decoder, llrs = Decoder(code, "fast-sscl"), noisy_frames(code, 2.0, frames)[1]
    pac_decoder = Decoder(pac, "fast-sscl", list_size=32)
    yield "PAC(128, 64), L=32", {"µs": _in_a_batch(pac_decoder, noisy_frames(pac, 2.0, frames)[1])}
    yield "`candidates=True`", {"µs": _in_a_batch(decoder, llrs, candidates=True)}
    yield "`soft=True`", {"µs": _in_a_batch(decoder, llrs, soft=True)}
    swept = 200_000 if quick else 2_000_000
    yield "a sweep", {"µs": 1e6 * (_sweep_cpu_seconds(swept + 1) - _sweep_cpu_seconds(1)) / swept}
