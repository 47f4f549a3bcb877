"""Simulated error rates. The code is (1024, 512) with CRC-16 unless it is named."""

from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.definition import Rows, benchmark
from benchmarks.suites.decoding import PAC, VARIANTS, VARIANTS_EBN0_DB
from polarsdr import Decoder, PolarCode, Sweep, nr, simulate
from polarsdr.code.awgn import noisy_frames

_BATCH = 2000


def _curves(sweep: Sweep, *keys: str) -> dict[str, dict[str, list[float]]]:
    """Each decoder's Eb/N0, frame errors, error rate and further `keys`, point by point."""
    curves: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for point in sweep.points:
        for key in ("ebn0", "frame_errors", "fer", *keys):
            curves[point["decoder"]][key].append(point[key])
    return curves


def _frame_errors(code: Any, decoder: str, ebn0_db: float, frames: int, **keywords: Any) -> int:
    sweep = simulate(
        code, decoder, ebn0=[ebn0_db], min_errors=frames, max_frames=frames, workers=1, **keywords
    )
    return sweep.points[0]["frame_errors"]


def _wrong(decoder: Decoder, sent: NDArray, llrs: NDArray) -> NDArray[np.bool_]:
    return (decoder.decode(llrs).bits != sent).any(axis=1)


@benchmark("count", "variant")
def variant_errors(quick: bool) -> Rows:
    """Each variant's loss against `fast-sscl` at an error rate of 10⁻³, and its work at 2.5 dB.

    All have L=8 and their defaults, and decode the same noise. Each point has 300 errors or 150,000
    frames, so a loss is good to about 0.05 dB. The variants that need it are told the Eb/N0.
    """
    names = VARIANTS[:1] if quick else (*VARIANTS, "sr-scl:margin=4", "esr-scl:margin=4")
    sweep = simulate(
        PolarCode(),
        names,
        baseline="fast-sscl",
        ebn0=np.arange(1, 3.51, 0.25).tolist(),
        min_errors=300,
        max_frames=500 if quick else 150_000,
        workers=1,
    )
    losses = {each["decoder"]: each["loss_db"] for each in sweep.thresholds(1e-3)}
    curves = _curves(sweep, "llr_updates", "sorts")
    for name in names:
        curve, loss_db = curves[name], losses[name]
        point = curve["ebn0"].index(VARIANTS_EBN0_DB)
        cells = {
            "loss, dB": np.nan if loss_db is None else round(loss_db, 2) + 0.0,
            "LLR updates": curve["llr_updates"][point],
        }
        yield f"`{name}`", cells | curve


@benchmark("count", "arithmetic")
def fixed_point_errors(quick: bool) -> Rows:
    """The frames of 30,000 that `fast-sscl` loses at 1.75 dB in each arithmetic, on one noise.

    The bit-true decoders have 8-bit metrics.
    """
    decoders = {"floating point": "engine=reference", "default engine": "engine=lanes"}
    for bits, fraction in ((8, 2), (6, 1), (5, 0)):
        keywords = f"llr_bits={bits},fraction_bits={fraction}"
        decoders[f"`{keywords}`"] = f"{keywords},metric_bits=8"
    for label, keywords in decoders.items():
        lost = _frame_errors(PolarCode(), f"fast-sscl:{keywords}", 1.75, 300 if quick else 30_000)
        yield label, {"lost": lost}


@benchmark("count", "Eb/N0")
def error_floor(quick: bool) -> Rows:
    """The frames of a million that `fast-sscl` loses in the default engine and in floating point.

    Floating point is slow, so it gets only the frames that SC or the default engine gets wrong. Its
    count is thus a lower bound, which can only make the default engine look worse.
    """
    code, rng = PolarCode(), np.random.default_rng(0)
    sc, integers = Decoder(code, "sc"), Decoder(code, "fast-sscl")
    floats = Decoder(code, "fast-sscl", engine="reference")
    lost = {"default engine": 0, "floating point": 0}
    for _ in range(1 if quick else 1_000_000 // _BATCH):
        sent, llrs = noisy_frames(code, 2.5, _BATCH, rng)
        wrong = _wrong(integers, sent, llrs)
        hard = wrong | _wrong(sc, sent, llrs)
        lost["default engine"] += int(wrong.sum())
        lost["floating point"] += int(_wrong(floats, sent[hard], llrs[hard]).sum())
    yield "2.5 dB", lost


@benchmark("count", "channel")
def designs(quick: bool) -> Rows:
    """The frames of 500,000 that L=8 loses with `design_each`, and with the best fixed design.

    The fixed designs are for 0 to 5 dB. The best is chosen on these very frames, which favours it.
    """
    frames, designs_db = (200, [2]) if quick else (500_000, range(6))
    for channel, modulation, n, k, ebn0_db in (
        ("awgn", "bpsk", 256, 112, 2.5),
        ("rayleigh", "16qam", 1024, 512, 6.5),
    ):
        run: dict[str, Any] = {"decoder": "adaptive", "ebn0_db": ebn0_db, "frames": frames}
        run |= {"channel": channel, "modulation": modulation}
        fixed = [_frame_errors(PolarCode(n, k, design_ebn0=db), **run) for db in designs_db]
        each = _frame_errors(PolarCode(n, k), design_each=True, **run)
        yield f"{channel}, {modulation}", {"`--design-each`": each, "best fixed": min(fixed)}


@benchmark("count", "code")
def nr_codes(quick: bool) -> Rows:
    """The error rates of typical 5G codes, for a picture. Points have 200 errors or 10⁶ frames."""
    for label, code in {
        "PBCH": nr.PBCH(),
        "DCI, 40 bits in 216": nr.DCI(40, 216),
        "UCI, 64 bits in 200": nr.UCI(64, 200),
        "UCI, 16 bits in 100": nr.UCI(16, 100),
    }.items():
        sweep = simulate(
            code,
            ["sc", "fast-sscl"],
            ebn0=np.arange(0, 5.1, 0.5).tolist(),
            min_errors=200,
            max_frames=200 if quick else 1_000_000,
            workers=1,
        )
        for variant, curve in _curves(sweep).items():
            yield f"{label}: {variant}", curve


@benchmark("count", "code")
def other_decoders(quick: bool) -> Rows:
    """Error rates beside those of other implementations, with 1,000 errors or 5·10⁶ frames a point.

    - PBCH with L=8 is beside the results published in R. G. Maunder's polar-3gpp-matlab, which have
      1,000 errors a point.
    - PAC(128, 64) with L=32 is beside a run of aicodix/code: 812 errors in 40,000 frames.
    - (2048, 1723) with CRC-32, systematic, designed at each point and with adaptive lists of up to
      32, is beside AFF3CT's published curve, which has about 200 errors a point.
    """

    def high_rate(ebn0_db: float) -> PolarCode:
        return PolarCode(2048, 1723, "crc32", design_ebn0=ebn0_db, systematic=True)

    for name, code, decoder, ebn0_db, theirs in (
        ("PBCH", nr.PBCH(), "fast-sscl", 3.4, 0.0099),
        ("PBCH", nr.PBCH(), "fast-sscl", 4.1, 0.00087),
        ("PAC(128, 64)", PAC(), "fast-sscl:list_size=32", 2.0, 812 / 40_000),
        ("(2048, 1723)", high_rate(3.5), "adaptive:list_size=32", 3.5, 1.06e-2),
        ("(2048, 1723)", high_rate(4.0), "adaptive:list_size=32", 4.0, 4.84e-5),
    ):
        frames = 2000 if quick else 5_000_000
        sweep = simulate(
            code, decoder, ebn0=[ebn0_db], min_errors=1000, max_frames=frames, workers=1
        )
        yield f"{name}, {ebn0_db:g} dB", {"polarsdr": sweep.points[0]["fer"], "theirs": theirs}


@benchmark("count", "input")
def false_passes(quick: bool) -> Rows:
    """How often a CRC passes on what was not sent.

    - A DCI(39, 432) for the RNTI 0xC601, at 8 dB, is decoded for 0x4601 with lists of up to 32.
    - `BlindDecoder` gets candidates of noise, with 16 RNTIs and L=32. Chance alone predicts 12
      hits.
    - `list_size="auto"` gets noise for a (256, 128) code with CRC-24. It is scaled to look like a
      promising frame, and so gets every list up to 1,024.
    """
    rng, size = np.random.default_rng(0), 100 if quick else _BATCH
    llrs = noisy_frames(nr.DCI(39, 432, 0xC601), 8.0, size)[1]
    passed = Decoder(nr.DCI(39, 432, 0x4601), list_size=32).decode(llrs).crc_ok.sum()
    yield "another RNTI's DCI", {"frames": size, "passed": passed}

    blind, batches = nr.BlindDecoder([39], range(1, 17), list_size=32), 1 if quick else 200
    passed = sum(len(blind.decode(list(rng.normal(size=(size, 216))))) for _ in range(batches))
    yield "noise, `BlindDecoder`", {"frames": batches * size, "passed": passed}

    decoder, batches = Decoder(PolarCode(256, 128, "crc24c"), list_size="auto"), 1 if quick else 50
    passed = sum(decoder.decode(rng.normal(0, 4, (size, 256))).crc_ok.sum() for _ in range(batches))
    yield "noise, `auto`", {"frames": batches * size, "passed": passed}
