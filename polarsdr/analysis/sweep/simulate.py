"""`polarsdr.simulate`, and what it returns."""

import math
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from polarsdr.analysis.sweep.axes import checked_levels, parse_decoders
from polarsdr.analysis.sweep.channels import BITS_PER_SYMBOL, Channel, OwnChannel
from polarsdr.analysis.sweep.comparison import threshold
from polarsdr.analysis.sweep.figure import save_figure
from polarsdr.analysis.sweep.plots import save_plots
from polarsdr.analysis.sweep.results import Results
from polarsdr.analysis.sweep.running import Job, run_sweep
from polarsdr.analysis.sweep.table import text_table, threshold_table
from polarsdr.analysis.sweep.task import Experiment
from polarsdr.base import checks
from polarsdr.base.keywords import checked_keywords
from polarsdr.code.embedding import Code
from polarsdr.decoders.passes import MAX_LIST_SIZE
from polarsdr.decoders.variant_file import VariantFile

Levels = float | str | Iterable[float] | None


@dataclass(frozen=True)
class Sweep:
    """A sweep's results. Printing it gives a table."""

    _parts: Mapping[str, Results]  # by the code's label
    finished: bool

    @property
    def points(self) -> list[dict[str, Any]]:
        """As in the command's JSON: each has `decoder`, `ebn0`, `frames`, `frame_errors`, `fer`…"""
        return self._merged("points")

    @property
    def times(self) -> list[dict[str, Any]]:
        """Each point's `decode_us`. Unlike `points`, they differ from run to run."""
        return self._merged("times")

    def thresholds(self, fer: float = 1e-3) -> list[dict[str, Any]]:
        """Each curve's `level` at this error rate, and its `loss_db` against the baseline.

        Both have 95% intervals, and are None where the sweep's points do not tell.
        """
        checks.real("the target error rate", fer, 1e-15, 1)
        found = []
        for code, results in self._parts.items():
            curves = results.curves()
            baseline = curves.get(results.about["baseline"], [])
            for decoder, rows in curves.items():
                found.append(
                    {"code": code, "decoder": decoder, "fer": fer} | threshold(rows, baseline, fer)
                )
        return found

    def plot(
        self,
        path: str | os.PathLike[str],
        *,
        show: Collection[str] = (),
        work: str | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> None:
        """Save the error rates as .pdf, .svg, .png, or for pgfplots .tex.

        `show` adds "normal" (the normal approximation), "ml" (a lower bound on maximum likelihood)
        and "undetected". With `work`, such as "llr_updates" or "decode_us", it plots that against
        the error rate instead. `labels` renames curves, and sets "x", "y" and "title".
        """
        save_figure(
            self._parts, Path(path), [show] if isinstance(show, str) else show, work, labels or {}
        )

    def __str__(self) -> str:
        tables = [
            f"{part.title()}\n{text_table(part.rows(), part.about['axis'])}"
            for part in self._parts.values()
        ]
        return "\n\n".join(tables)

    def _merged(self, key: str) -> list[dict[str, Any]]:
        labelled = {code: {"code": code} if len(self._parts) > 1 else {} for code in self._parts}
        return [
            labelled[code] | row
            for code, part in self._parts.items()
            for row in part.as_json()[key]
        ]


@checked_keywords
def simulate(
    code: Code | Sequence[Code] | Mapping[str, Code],
    decoders: str | Sequence[str] = "adaptive",
    *,
    ebn0: Levels = None,
    esn0: Levels = None,
    probability: Levels = None,
    channel: str | OwnChannel = "awgn",
    modulation: str = "bpsk",
    llr_bits: int | None = None,
    llr_step: float = 0.5,
    design_each: bool = False,
    baseline: str | None = None,
    list_size: int = 8,
    min_errors: int = 100,
    max_frames: int = 10_000_000,
    seed: int = 0,
    output: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    variant_file: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Sweep:
    """Measure error rates and work, with all decoders on the same noise, as `polarsdr simulate`.

    `code` may be several, or a mapping from labels to codes. A decoder is written as
    "prune-delta:delta=10". The axis is one of `ebn0` and `esn0` in dB, or `probability` for the
    channels "bsc" and "bec". Other channels are "awgn", "rayleigh", "block-rayleigh", and any
    `function(codewords, level, rng)` that returns LLRs. `design_each` constructs the code anew at
    each point, and `baseline` names the decoder that the others are compared with. `output` is a
    folder that keeps the counts, so that the same call resumes. `scheduler` is a Dask cluster's.

    >>> from polarsdr import PolarCode
    >>> sweep = simulate(PolarCode(64, 26, "crc6"), ["sc", "scl"], ebn0=[1, 2], max_frames=500)
    >>> [(point["decoder"], point["ebn0"], point["frames"]) for point in sweep.points][:2]
    [('sc', 1.0, 500), ('sc', 2.0, 500)]
    """
    if isinstance(code, Code) or not isinstance(code, Iterable):
        code = [code]
    codes = dict(code) if isinstance(code, Mapping) else _labelled(list(code))
    sweep = run(
        codes,
        decoders,
        **{k: v for k, v in locals().items() if k not in ("code", "codes", "decoders")},
    )
    if not sweep.finished:
        raise KeyboardInterrupt
    return sweep


def run(codes: Mapping[str, Code], decoders: str | Sequence[str], **given: Any) -> Sweep:
    """For the command too, which adds `code_options` and `preparing`, and takes Ctrl-C calmly."""
    if not codes or not all(isinstance(code, Code) for code in codes.values()):
        raise TypeError("code must be a PolarCode or a code of polarsdr.nr, or several of them")
    channel = Channel(*(given[key] for key in ("channel", "modulation", "llr_bits", "llr_step")))
    axis, levels = _axis(channel, given)
    choices = [
        each
        for text in ([decoders] if isinstance(decoders, str) else decoders)
        for each in parse_decoders(text)
    ]
    baseline = None if given["baseline"] is None else parse_decoders(given["baseline"])[0]
    workers, most_workers = given["workers"], 100_000 if given["scheduler"] else 1024
    job = Job(
        [*dict.fromkeys([*choices, *[baseline] * bool(baseline)])],  # type: ignore[list-item]
        checks.integer("min_errors", _whole(given["min_errors"]), 1, 10**15),
        checks.integer("max_frames", _whole(given["max_frames"]), 1, 10**15),
        None if workers is None else checks.integer("workers", workers, 1, most_workers),
        given["scheduler"],
        given["progress"],
        given.get("preparing", Job.preparing),
    )
    checks.integer("the number of decoders", len(job.choices), 1)
    variant_file = given["variant_file"] and VariantFile.read(os.fspath(given["variant_file"]))
    seed = checks.integer("seed", given["seed"], 0, 2**64)
    list_size = checks.integer("list_size", given["list_size"], 1, MAX_LIST_SIZE)
    experiments = {}
    for label, code in codes.items():
        shift_db = 10 * math.log10(code.k / code.n * BITS_PER_SYMBOL[channel.modulation])
        experiments[label] = experiment = Experiment(code, seed, list_size, variant_file)
        experiment.set_channel(channel, axis, shift_db, given["design_each"], baseline, levels[0])
    parts = {}
    for label, experiment in experiments.items():
        folder = given["output"] and Path(given["output"])
        if folder and len(codes) > 1:
            folder /= f"code-{experiment.fingerprint}"
        fresh = Results.begin(experiment, given.get("code_options", {}).get(label, {}))
        parts[label], everything, finished = run_sweep(job, experiment, fresh, levels, folder)
        if not finished:
            break
        if folder and find_spec("matplotlib"):
            save_plots(everything, folder)
    return Sweep(parts, finished)


def as_json(sweep: Sweep, fer: float) -> dict[str, Any]:
    abouts = {label: part.about for label, part in sweep._parts.items()}
    found = {"points": sweep.points, "times": sweep.times, "thresholds": sweep.thresholds(fer)}
    return next(iter(abouts.values())) | {"codes": abouts} | found | {"finished": sweep.finished}


def as_text(sweep: Sweep, fer: float) -> str:
    thresholds = [each for each in sweep.thresholds(fer) if each["level"] is not None]
    return (
        f"{sweep}\n\n{threshold_table(thresholds, len(sweep._parts) > 1)}"
        if thresholds
        else str(sweep)
    )


def _labelled(codes: list[Code]) -> dict[str, Code]:
    names = [repr(code) for code in codes]
    return {name + f" #{i + 1}" * (names.count(name) > 1): codes[i] for i, name in enumerate(names)}


def _whole(count: Any) -> Any:
    return int(count) if isinstance(count, float) and count.is_integer() else count


def _axis(channel: Channel, given: Mapping[str, Any]) -> tuple[str, list[float]]:
    axes = [name for name in ("ebn0", "esn0", "probability") if given[name] is not None]
    if len(axes) > 1:
        raise ValueError(f"{axes[0]} and {axes[1]} are both axes: give only one")
    if channel.takes_probability and axes != ["probability"]:
        raise ValueError(
            f"the channel {channel.kind} has probability as its axis, such as 0.1:0.4:0.1"
        )
    if axes == ["probability"] and not (channel.takes_probability or callable(channel.kind)):
        raise ValueError("probability is the axis of the channels bsc and bec")
    axis = axes[0] if axes else "ebn0"
    levels = checked_levels(given[axis] if axes else "1:2.5:0.5", axis)
    for level in levels if axis == "probability" else ():
        checks.real("probability", level, 0, 0.5 if channel.kind == "bsc" else 1)
    return axis, levels
