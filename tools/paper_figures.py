"""Check the engines against a table of the papers' operating points.

    python -m tools.paper_figures ../shared/data/papers/expected.csv --seconds 3

Each row gives a decoder, a code, an Eb/N0, and the frame errors and mean counters that an
independent implementation measured there. A row passes when
- its frame error rate is within 4 standard deviations (unless the row has under 30 errors),
- counters that do not depend on noise are equal, and
- other means are within 5 % (sorts below 5: within 0.3).
A mean that misses by less than 4 standard errors is reported as "noisy", not failed.

prune-sum's thresholds are the extremes of a random sample, so its work differs from one calibration
to the next. Its rows pass when
- the error rate is within 4 standard deviations, of the frames and of the calibration together,
- the LLR updates and live paths are within the factor of 2.6 by which calibrations differ,
- its table, calibrated on a few fixed frames, is that of a separate decoder in plain numpy, and
- with the same table and frames, it keeps that decoder's live paths within 2 %.

The table is not published. It lies in the maintainers' ../shared/data/papers.
"""

import argparse
import csv
import math
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any, cast

import numpy as np

from polarsdr import Decoder, PolarCode
from polarsdr.code.awgn import noisy_frames
from polarsdr.decoders.engines import ENGINES
from polarsdr.decoders.plan import ConstantTable, Plan
from polarsdr.decoders.result import COUNTERS
from polarsdr.decoders.variants import calibration
from tools.separate_calibration import separate_paths, separate_table

Row = dict[str, str]

_KEYWORDS = {
    "omega": ("omega", int),
    "T": ("split_gap", int),
    "G": ("corrections", int),
    "depth": ("depth", int),
    "theta": ("theta", float),
    "delta": ("delta", float),
    "ptol": ("ptol", float),
    "cal_frames": ("calibration_frames", int),
}
_MAX_DEVIATIONS, _MIN_ERRORS, _MEAN_TOLERANCE = 4, 30, 0.05
_CALIBRATION_FRAMES, _THRESHOLD_TOLERANCE = 20, 1e-4
_PATHS_TOLERANCE = 0.02
_PRUNED_PATHS = 800  # frames × list size: in fewer, one path that rounding keeps can exceed that
_CALIBRATIONS_FACTOR = 2.6  # between the most and the least work of 24 calibrations of 2,000 frames
_RECORD_FRAMES = 110  # a calibration on F frames loses from 30 to 110 in F more
_FULL_LIST_VARIANTS = ("sc", "scl", "sscl", "fast-sscl", "pss-ss")


@dataclass
class RowCheck:
    """The frames decoded for a row, and the figures that failed or were only noisy."""

    frames: int = 0
    errors: int = 0
    failures: list[str] = field(default_factory=list)
    noisy: list[str] = field(default_factory=list)


def read_rows(path: Path) -> list[Row]:
    """Read the CSV table of operating points."""
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def parameters(row: Row) -> dict[str, str]:
    """The row's `params` column, which has the form "key=value;key=value"."""
    return dict(item.partition("=")[::2] for item in row["params"].split(";"))


def label(row: Row) -> str:
    """One line that names the row's decoder, code and Eb/N0."""
    code = f"({row['n']},{row['k_payload']}+{row['crc']})"
    return (
        f"{row['decoder']} {code} L={row['list_size']} {row['ebn0_db'] or '-'} dB {row['params']}"
    )


def decoder_for(row: Row, engine: str | None, masks: Path) -> Decoder:
    """The row's decoder. `masks` is the file of the papers' own frozen sets."""
    given, list_size = parameters(row), int(row["list_size"])
    keywords: dict[str, Any] = {
        name: kind(given[key]) for key, (name, kind) in _KEYWORDS.items() if key in given
    }
    if row["decoder"] == "sr-scl":
        keywords.setdefault("omega", None)
    if given.get("schedule") == "1-L":
        keywords["schedule"] = (1, list_size)
    if row["decoder"] == "adaptive" and "delta" in given:
        keywords["inner"] = "prune-delta"
    if row["ebn0_db"]:
        error_db = float(given.get("snr_error_db", given.get("table_error_db", 0)))
        keywords["ebn0"] = float(given.get("cal_ebn0", float(row["ebn0_db"]) + error_db))
    code_row = (row["n"], row["k_payload"], row["crc"], row["design_ebn0"])
    return Decoder(
        _code(*code_row, masks if given.get("construction") == "table1_mask" else None),
        row["decoder"],
        list_size=list_size,
        arithmetic=given.get("arith"),
        nodes="bit" if given["nodes"] == "bit" else "fast",
        early_exit="early_exit" in given,
        engine=engine,
        **keywords,
    )


def check_row(row: Row, decoder: Decoder, max_frames: int, seconds: float = math.inf) -> RowCheck:
    """Simulate the row for at most these frames and CPU seconds, and compare the figures."""
    outcome, given = RowCheck(), parameters(row)
    if "static" in given:
        steps = decoder.decode(np.ones(decoder.code.n)).stats["time_steps"]
        if steps != int(row["time_steps"]):
            outcome.failures.append(f"time_steps {steps}, not {row['time_steps']}")
        return outcome

    batches = []
    for errors, stats in _simulate(row, decoder, min(max_frames, int(row["frames"])), seconds):
        outcome.errors += errors
        batches.append(stats)
    counters = {name: np.concatenate([stats[name] for stats in batches]) for name in batches[0]}
    outcome.frames = len(counters["sorts"])
    _check_error_rate(row, outcome)
    if row["decoder"] == "prune-sum":
        _check_prune_sum(row, decoder, counters, outcome)
        return outcome
    for name in COUNTERS.names or ():
        if row[name]:
            _check_counter(row, name, counters[name], outcome)
    return outcome


def _check_prune_sum(
    row: Row, decoder: Decoder, counters: dict[str, np.ndarray], outcome: RowCheck
) -> None:
    for name in ("llr_updates", "mean_paths"):
        mean = counters[name].mean()
        if not 1 / _CALIBRATIONS_FACTOR <= mean / float(row[name]) <= _CALIBRATIONS_FACTOR:
            outcome.failures.append(f"{name} {mean:.6g}, not {row[name]}")
    plan = decoder._passes.plan
    if (misfit := calibration_misfit(plan, _CALIBRATION_FRAMES)) > _THRESHOLD_TOLERANCE:
        outcome.failures.append(f"a threshold is {misfit:.3g} from a separate calibration's")
    code, table = cast(PolarCode, plan.code), cast(ConstantTable, plan.table).entries[0]
    llrs = noisy_frames(code, float(row["ebn0_db"]), _PRUNED_PATHS // plan.list_size)[1]
    paths = decoder.decode(llrs).stats["mean_paths"].mean()
    separate = separate_paths(code, llrs, plan.list_size, plan.fast_nodes, plan.exact, table)
    if abs(paths / separate - 1) > _PATHS_TOLERANCE:
        outcome.failures.append(f"{paths:.3f} paths, where a separate decoder has {separate:.3f}")


def calibration_misfit(plan: Plan, frames: int) -> float:
    """The most that a threshold differs between polarsdr's calibration and the separate one."""
    plan = replace(plan, trim=None, table=None)
    code, ebn0_db = cast(PolarCode, plan.code), cast(float, plan.ebn0_db)
    sent, llrs = noisy_frames(code, ebn0_db, frames, calibration.SEED)
    separate = separate_table(code, sent, llrs, plan.list_size, plan.fast_nodes, plan.exact)
    return float(abs(calibration.calibrated_table(plan, frames) - separate).max())


def _simulate(row: Row, decoder: Decoder, frames: int, seconds: float) -> Iterator[tuple[int, Any]]:
    given = parameters(row)
    gain = 10 ** (float(given.get("snr_error_db", given.get("llr_gain_db", 0))) / 10)
    rng = np.random.default_rng(list(label(row).encode()))
    deadline = time.process_time() + seconds
    while frames > 0 and time.process_time() < deadline:
        sent, llrs = noisy_frames(decoder.code, float(row["ebn0_db"]), min(frames, 250), rng)
        llrs *= np.float32(gain)
        result = decoder.decode(llrs, sent=sent)
        yield int(((result.bits != sent).any(axis=1) | ~result.crc_ok).sum()), result.stats
        frames -= len(sent)


def _check_error_rate(row: Row, outcome: RowCheck) -> None:
    frames, errors = int(row["frames"]), int(row["frame_errors"])
    pooled = (errors + outcome.errors) / (frames + outcome.frames)
    variance = pooled * (1 / frames + 1 / outcome.frames)
    if row["decoder"] == "prune-sum":  # the row's calibration, and ours
        variance += 2 * _RECORD_FRAMES / int(parameters(row)["cal_frames"]) ** 2
    rate, expected = outcome.errors / outcome.frames, errors / frames
    if errors >= _MIN_ERRORS and abs(rate - expected) > _MAX_DEVIATIONS * math.sqrt(variance):
        outcome.failures.append(f"frame error rate {rate:.3g}, not {row['fer']}")


def _check_counter(row: Row, name: str, values: np.ndarray, outcome: RowCheck) -> None:
    expected, mean = float(row[name]), values.mean()
    # A little over half of the last digit, since some of the table's values were rounded twice.
    tolerance = 0.55 * 10.0 ** -len(row[name].partition(".")[2])
    fixed_work = row["decoder"] in _FULL_LIST_VARIANTS and "early_exit" not in row["params"]
    if not fixed_work or name == "copies":
        tolerance += _MEAN_TOLERANCE * expected
        if name == "sorts" and expected < 5:
            tolerance = max(tolerance, 0.3)
    if abs(mean - expected) <= tolerance:
        return
    scatter = _MAX_DEVIATIONS * values.std() * math.sqrt(1 / len(values) + 1 / int(row["frames"]))
    note = f"{name} {mean:.6g}, not {row[name]}"
    if abs(mean - expected) <= scatter:
        outcome.noisy.append(note)
    else:
        outcome.failures.append(note)


@cache
def _code(n: str, k: str, crc: str, design_ebn0: str, masks: Path | None) -> PolarCode:
    positions = None
    if masks:
        mask = next(line for line in masks.read_text().splitlines() if line.startswith(f"{k} "))
        octets = np.frombuffer(bytes.fromhex(mask.split()[1]), np.uint8)
        positions = np.flatnonzero(np.unpackbits(octets))
    name = {"0": None, "16": "crc16", "24": "crc24a"}[crc]
    return PolarCode(int(n), int(k), name, design_ebn0=float(design_ebn0), info_positions=positions)


def main() -> int:
    """Check the chosen rows on each engine. The status is 1 if one failed."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("table", type=Path, help="the CSV; table1_masks.txt must lie beside it")
    parser.add_argument("--engine", choices=ENGINES, action="append", help="default: both")
    parser.add_argument("--frames", type=int, default=sys.maxsize, help="the most for a row")
    parser.add_argument("--seconds", type=float, default=math.inf, help="CPU time for a row")
    parser.add_argument("--only", default="", help="rows whose printed label contains this")
    args = parser.parse_args()
    if not args.table.is_file():
        parser.error(f"there is no file {args.table}")
    rows = [row for row in read_rows(args.table) if args.only in label(row)]
    if not rows or args.frames < 1 or args.seconds <= 0:
        parser.error("--only, --frames and --seconds leave nothing to run")
    masks, failed = args.table.with_name("table1_masks.txt"), False
    for engine in args.engine or ENGINES:
        verdicts, frames = [], 0
        for row in rows:
            if engine == "lanes" and decoder_for(row, None, masks).engine != "lanes":
                continue
            outcome = check_row(row, decoder_for(row, engine, masks), args.frames, args.seconds)
            verdicts.append("FAILED" if outcome.failures else "noisy" if outcome.noisy else "ok")
            frames += outcome.frames
            notes = "".join(f"; {note}" for note in outcome.failures + outcome.noisy)
            counts = f"{outcome.errors} errors in {outcome.frames} frames"
            print(f"{verdicts[-1]:6} {engine} {label(row)}: {counts}{notes}", flush=True)
        totals = ", ".join(f"{verdicts.count(word)} {word}" for word in ("ok", "noisy", "FAILED"))
        print(f"{engine}: {len(verdicts)} rows, {frames} frames: {totals}", flush=True)
        failed |= "FAILED" in verdicts
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
