"""`polarsdr.simulate`, and what it returns."""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from polarsdr.analysis.sweep.axes import checked_levels
from polarsdr.analysis.sweep.channels import SweepChannel, UserChannel
from polarsdr.analysis.sweep.comparison import threshold
from polarsdr.analysis.sweep.designs import check_designable
from polarsdr.analysis.sweep.experiment import Experiment
from polarsdr.analysis.sweep.figure import columns_of, named_curves, save_figure
from polarsdr.analysis.sweep.named_decoders import NamedDecoder, name_decoders
from polarsdr.analysis.sweep.plots import draw_curves, save_plots
from polarsdr.analysis.sweep.results import Results, code_folder
from polarsdr.analysis.sweep.runner import SweepSettings, run_sweep
from polarsdr.analysis.sweep.table import text_table, threshold_table
from polarsdr.base import checks
from polarsdr.base.keywords import checked_keywords
from polarsdr.base.terminal import printable
from polarsdr.code.embedding import Code
from polarsdr.decoders.passes import MAX_LIST_SIZE
from polarsdr.decoders.variant_file import VariantFile

Levels = float | str | Iterable[float] | None
MAX_COUNT = 10**15  # of frames or errors, so that float64 sums stay exact
MAX_LOCAL_WORKERS, MAX_CLUSTER_WORKERS = 1024, 100_000


@dataclass(frozen=True)
class Sweep:
    """A sweep's results. Printing it gives a table."""

    _parts: Mapping[str, Results]  # by the code's label
    finished: bool

    @property
    def points(self) -> list[dict[str, Any]]:
        """A row for each decoder and level, as in the command's JSON and in `sweep.csv`.

        - `decoder` and `level` name the point. The level also stands under its axis's name: `ebn0`,
          `esn0` or `probability`.
        - `frame_errors` counts the `frames` with a wrong payload or a failed CRC,
          `undetected_errors` the wrong payloads that passed the CRC, and `bit_errors` the wrong
          payload bits.
        - `fer`, `ber` and `undetected_fer` are their rates. `fer_low`, `fer_high`, `ber_low` and
          `ber_high` are 95% Wilson intervals, which for bits allow for bursts.
        - `ml_bound` is the rate of errors whose word is likelier than the sent one. Maximum
          likelihood makes at least those.
        - Each counter, such as `llr_updates`, is a mean per frame.
        - With a baseline, `baseline_errors` counts its errors on these frames. `frames_lost` and
          `frames_won` count those on which only this decoder, or only the baseline, failed.
          `lost_fer_low` and `lost_fer_high` bound the share that is lost.
        """
        return self._rows_of_all_codes("points")

    @property
    def times(self) -> list[dict[str, Any]]:
        """Each point's `decode_us`: CPU time per frame in µs, which differs from run to run."""
        return self._rows_of_all_codes("times")

    @property
    def designs(self) -> list[dict[str, Any]]:
        """With `design_each`, each point's `info_positions` and `rate_matching`."""
        return self._rows_of_all_codes("designs")

    def thresholds(self, fer: float = 1e-3) -> list[dict[str, Any]]:
        """Return each curve's `level` at this error rate, and its `loss_db` against the baseline.

        Both have 95% intervals, and are None where the points do not determine them. A small loss
        comes from the frames on which the two decoders differ, so its interval is narrow. A large
        one is the distance between the curves, so both must pass the rate.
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
        against: str | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> None:
        """Save the error rates as .pdf, .svg, .png, or for pgfplots .tex.

        `show` adds "normal" (the normal approximation), "ml" (a lower bound on maximum likelihood)
        and "undetected". With `work`, which is any counter, "decode_us" or "ber", it plots that
        instead. `against` is "level" for the sweep's axis, or "fer", the default for work.
        `labels` renames curves, and sets "x", "y" and "title".
        """
        extras = [show] if isinstance(show, str) else show
        save_figure(self._parts, Path(path), extras, work, against, labels or {})

    def draw(self, axes: Any, column: str = "fer", against: str = "level") -> None:
        """Add a labelled curve for each decoder to matplotlib `axes`, which may hold others.

        `column` is "fer", "ber", any counter or "decode_us". `against` is "level", "fer" or "ber".
        """
        curves = {name: rows for name, rows, _ in named_curves(self._parts)}
        column, against = columns_of(column, against)
        draw_curves(axes, curves, column, next(iter(self._parts.values())).axis_title(), against)

    def __str__(self) -> str:
        tables = []
        for label, results in self._parts.items():
            name = "" if label == results.about["code"] else f"{printable(str(label))}: "
            tables.append(name + text_table(results))
        return "\n\n".join(tables)

    def _rows_of_all_codes(self, key: str) -> list[dict[str, Any]]:
        rows = [(code, row) for code, part in self._parts.items() for row in part.as_json()[key]]
        if len(self._parts) == 1:
            return [row for _, row in rows]
        return [{"code": code} | row for code, row in rows]


@checked_keywords
def simulate(
    code: Code | Sequence[Code] | Mapping[str, Code],
    decoders: Any = "adaptive",
    *,
    ebn0: Levels = None,
    esn0: Levels = None,
    probability: Levels = None,
    channel: str | UserChannel = "awgn",
    modulation: str = "bpsk",
    llr_bits: int | None = None,
    llr_step: float = 0.5,
    rate_includes_crc: bool = False,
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

    `code` and `decoders` may each be one, several, or a mapping from names to them. A decoder is
    text such as "prune-delta:delta=10", an object of your own with `decode(llrs)`, or a class or
    function that makes such an object from a code. `baseline` names the one that the others are
    compared with.

    A variant is told the channel's Eb/N0 unless it names another. With QAM or fading that is the
    Eb/N0 of BPSK with the same capacity, and with "block-rayleigh" it estimates each frame's. Your
    own `decode` may also return an object with `bits`, and perhaps `crc_ok` and `stats`. Each
    worker's thread gets its own copy, so its module must be installed on a cluster's machines.

    The axis is one of `ebn0` and `esn0` in dB, or `probability` for the channels "bsc" and "bec".
    Other channels are "awgn", "rayleigh", "block-rayleigh", and any
    `function(codewords, level, rng)` that returns LLRs. With `rate_includes_crc`, Eb/N0 counts the
    CRC's bits too. `design_each` designs the code anew for each point's channel and list size.
    `output` is a folder that keeps the counts, so that the same call resumes. `scheduler` is a
    Dask cluster's.

    >>> from polarsdr import PolarCode
    >>> sweep = simulate(PolarCode(64, 26, "crc6"), ["sc", "scl"], ebn0=[1, 2], max_frames=500)
    >>> [(point["decoder"], point["ebn0"], point["frames"]) for point in sweep.points][:2]
    [('sc', 1.0, 500), ('sc', 2.0, 500)]
    """
    options = dict(locals())
    del options["code"], options["decoders"]
    if isinstance(code, Code) or not isinstance(code, Iterable):
        code = [code]
    codes = dict(code) if isinstance(code, Mapping) else _label_codes(list(code))
    sweep = run(codes, decoders, **options)
    if not sweep.finished:
        raise KeyboardInterrupt
    return sweep


def run(codes: Mapping[str, Code], decoders: Any, **given: Any) -> Sweep:
    """Run a sweep with every keyword of `simulate`. After Ctrl-C it returns unfinished.

    The command also passes `code_options`, by the codes' labels, and `preparing`. Its `check` gets
    the codes' and decoders' names and the channel, once all else is known to be right.
    """
    if not codes or not all(isinstance(code, Code) for code in codes.values()):
        raise TypeError("code must be a PolarCode or a code of polarsdr.nr, or several of them")
    channel = SweepChannel(
        *(given[key] for key in ("channel", "modulation", "llr_bits", "llr_step"))
    )
    axis, levels = _axis(channel, given)
    by_name = name_decoders(decoders, codes_vary=len(codes) > 1 or given["design_each"])
    baseline = _baseline(given["baseline"], by_name)
    workers = given["workers"]
    max_workers = MAX_CLUSTER_WORKERS if given["scheduler"] else MAX_LOCAL_WORKERS
    settings = SweepSettings(
        list(dict.fromkeys(filter(None, [*by_name.values(), baseline]))),
        checks.integer("min_errors", _as_int(given["min_errors"]), 1, MAX_COUNT),
        checks.integer("max_frames", _as_int(given["max_frames"]), 1, MAX_COUNT),
        None if workers is None else checks.integer("workers", workers, 1, max_workers),
        given["scheduler"],
        given["progress"],
        given.get("preparing", SweepSettings.preparing),
    )
    checks.integer("the number of decoders", len(settings.decoders), 1)
    variant_file = given["variant_file"] and VariantFile.read(os.fspath(given["variant_file"]))
    seed = checks.integer("seed", given["seed"], 0, 2**64)
    list_size = checks.integer("list_size", given["list_size"], 1, MAX_LIST_SIZE)
    shared = {key: given[key] for key in ("rate_includes_crc", "design_each")}
    shared |= {"channel": channel, "axis": axis, "baseline": baseline}
    experiments = {
        label: Experiment(code, seed, list_size, variant_file, **shared)
        for label, code in codes.items()
    }
    if given["design_each"]:
        for code in codes.values():
            check_designable(code)
    if check := given.get("check"):
        check(list(codes), [each.name for each in settings.decoders], channel)
    parts = {}
    for label, experiment in experiments.items():
        folder = given["output"] and Path(given["output"])
        if folder and len(codes) > 1:
            folder = code_folder(folder, experiment.fingerprint)
        fresh = Results.begin(experiment, str(label), given.get("code_options", {}).get(label, {}))
        parts[label], saved, finished = run_sweep(settings, experiment, fresh, levels, folder)
        if not finished:
            break
        if folder and find_spec("matplotlib"):
            save_plots(saved, folder)
    return Sweep(parts, finished)


def as_json(sweep: Sweep, fer: float) -> dict[str, Any]:
    """Return what `polarsdr simulate --json` prints, with the thresholds at `fer`."""
    abouts = {label: part.about for label, part in sweep._parts.items()}
    found = {"points": sweep.points, "times": sweep.times, "designs": sweep.designs}
    found["thresholds"] = sweep.thresholds(fer)
    return next(iter(abouts.values())) | {"codes": abouts} | found | {"finished": sweep.finished}


def as_text(sweep: Sweep, fer: float) -> str:
    """Return the table of points, and that of the thresholds at `fer` if any curve passes it."""
    thresholds = [each for each in sweep.thresholds(fer) if each["level"] is not None]
    if not thresholds:
        return str(sweep)
    return f"{sweep}\n\n{threshold_table(thresholds, len(sweep._parts) > 1)}"


def _baseline(name: Any, decoders: Mapping[str, NamedDecoder]) -> NamedDecoder | None:
    """Return the decoder of this name, or else the further one that the text describes."""
    if name is None:
        return None
    if not isinstance(name, str):
        raise TypeError(f"baseline must be a decoder's name or text, not {name!r}")
    if name in decoders:
        return decoders[name]
    baseline, *others = name_decoders(name).values()
    if others:
        raise ValueError(f"the baseline must be one decoder, but {name} names several")
    return decoders.get(baseline.name, baseline)


def _label_codes(codes: list[Code]) -> dict[str, Code]:
    """Label each code by its `repr`, and by its number too if another prints alike."""
    names = [repr(code) for code in codes]
    return {
        f"{name} #{number}" if names.count(name) > 1 else name: code
        for number, (name, code) in enumerate(zip(names, codes, strict=True), 1)
    }


def _as_int(count: Any) -> Any:
    return int(count) if isinstance(count, float) and count.is_integer() else count


def _axis(channel: SweepChannel, given: Mapping[str, Any]) -> tuple[str, list[float]]:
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
    if axis == "probability":
        for level in levels:
            checks.real("probability", level, 0, 0.5 if channel.kind == "bsc" else 1)
    return axis, levels
