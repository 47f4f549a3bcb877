"""Measure what docs/papers-claims.md sets beside the papers' claims.

    python tools/paper_claims.py two-flips

Within an experiment, all decoders get the same frames. "lost" counts frames that the first decoder
gets right and this one gets wrong.
"""

import argparse
from collections.abc import Callable

import numpy as np

from polarsdr import Decoder, PolarCode
from polarsdr.code.awgn import noisy_frames

COUNTERS = ("mean_paths", "llr_updates", "sorts", "time_steps", "pss_cycles")
Compare = Callable[[PolarCode, float, int, dict[str, dict]], None]


def compare(code: PolarCode, ebn0_db: float, frames: int, choices: dict[str, dict]) -> None:
    decoders = {name: Decoder(code, ebn0=ebn0_db, **choice) for name, choice in choices.items()}
    sums = {name: np.zeros(2 + len(COUNTERS)) for name in decoders}
    rng = np.random.default_rng(round(100 * ebn0_db))
    for first in range(0, frames, 250):
        sent, llrs = noisy_frames(code, ebn0_db, min(250, frames - first), rng)
        baseline_right = None
        for name, decoder in decoders.items():
            result = decoder.decode(llrs, sent=sent)
            right = result.crc_ok & (result.bits == sent).all(axis=1)
            baseline_right = right if baseline_right is None else baseline_right
            counters = [np.sum(result.stats.get(counter, 0)) / frames for counter in COUNTERS]
            sums[name] += [(~right).sum(), (baseline_right & ~right).sum(), *counters]
    print(f"{code!r}, designed for {code.design_ebn0:g} dB, at {ebn0_db:g} dB: {frames} frames")
    for name, (errors, lost, *means) in sums.items():
        work = ", ".join(
            f"{key} {mean:.5g}" for key, mean in zip(COUNTERS, means, strict=True) if mean
        )
        print(f"  {name:<24}{errors:7.0f} errors, {lost:5.0f} lost; {work}", flush=True)


def split_reduced(compare: Compare) -> None:
    """Both split-reduced papers, on the same channel. The second counts its CRC as information."""
    plain, with_crc = PolarCode(256, 128, None), PolarCode(256, 104, "crc24a", design_ebn0=2.902)
    exact = {"nodes": "bit", "arithmetic": "exact"}
    for ebn0_db, frames in ((2.0, 20_000), (3.0, 60_000)):
        choices: dict[str, dict] = {"scl": {"variant": "scl", **exact}}
        choices |= {
            f"esr-scl ω={w}": {"variant": "esr-scl", "omega": w, **exact} for w in (30, 45, 60)
        }
        choices["sr-scl ω=45"] = {"variant": "sr-scl", "omega": 45, **exact}
        compare(plain, ebn0_db, frames, choices)
    for arithmetic in ("minsum", "exact"):
        print(arithmetic)
        common = {"nodes": "bit", "arithmetic": arithmetic}
        for ebn0_db in (1.0, 1.5, 2.0, 2.5, 3.0):
            choices = {"scl": {"variant": "scl", **common}} if arithmetic == "minsum" else {}
            esr = {f"esr-scl ω={w}": {"variant": "esr-scl", "omega": w, **common} for w in (30, 60)}
            compare(plain, ebn0_db, 10_000, choices | esr)
            gaps = {
                f"T={t}": {"variant": "ca-sr-scl", "split_gap": t, **common} for t in (3, 4, 5, 6)
            }
            compare(with_crc, ebn0_db + 0.902, 10_000, choices | gaps)


def selection(compare: Compare) -> None:
    for size in (2, 4, 16):
        common = {"list_size": size, "early_exit": False}
        names = ("fast-sscl", "pss-ss", "pss-ds", "genie-scl")
        choices = {
            f"{name} L={size}": {"variant": name, "engine": "reference", **common} for name in names
        }
        compare(PolarCode(), 2.25, 50_000, choices)


def pruning(compare: Compare) -> None:
    """The paper counts its CRC as information, which is 0.138 dB."""
    code = PolarCode(1024, 496, design_ebn0=1.638)
    for ebn0_db, frames, fer in ((1.0, 1000, 0.07), (1.5, 8000, 4e-3), (2.0, 1000, 1e-4)):
        common = {"list_size": 32, "arithmetic": "exact", "nodes": "bit"}
        dynamic = {"variant": "prune-dynamic", **common}
        choices = {
            f"scl L={size}": {"variant": "scl", **common, "list_size": size} for size in (32, 16, 8)
        }
        choices |= {f"ptol={ptol:g}": {"ptol": ptol, **dynamic} for ptol in (1e-5, fer / 10, fer)}
        choices[f"ptol={fer:g}, bound"] = {"ptol": fer, "bound": True, **dynamic}
        choices["delta=12"] = {"variant": "prune-delta", "delta": 12, **common}
        compare(code, ebn0_db + 0.138, frames, choices)


def two_flips(compare: Compare) -> None:
    """Only frames that shorter lists fail get the list of 128, which brings 1e-5 within reach."""
    common = {"variant": "adaptive", "schedule": (1, 8, 128)}
    choices: dict[str, dict] = {"no limit": common, "two flips": {"max_flips": 2, **common}}
    for design_ebn0, ebn0_db, frames in (
        (2.0, 4.0, 100_000),
        (2.0, 4.25, 600_000),
        (2.0, 4.5, 3_000_000),
        (2.0, 4.75, 3_000_000),
        (4.0, 4.0, 200_000),
        (4.0, 4.25, 1_500_000),
    ):
        compare(PolarCode(1024, 860, "crc32", design_ebn0=design_ebn0), ebn0_db, frames, choices)


EXPERIMENTS = {
    "split-reduced": split_reduced,
    "selection": selection,
    "pruning": pruning,
    "two-flips": two_flips,
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("experiment", choices=EXPERIMENTS)
    parser.add_argument("--effort", type=float, default=1.0, help="multiplies the frames")
    args = parser.parse_args()

    def scaled(code: PolarCode, ebn0_db: float, frames: int, choices: dict[str, dict]) -> None:
        compare(code, ebn0_db, max(1, round(frames * args.effort)), choices)

    EXPERIMENTS[args.experiment](scaled)


if __name__ == "__main__":
    main()
