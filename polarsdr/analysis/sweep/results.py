"""A sweep's results, and the folder that keeps them so that it can resume.

`sweep.json` holds the settings and each point's running sums, in sweep format 3. Sweep formats 1
and 2 still load. `sweep.csv` is derived from it, and is never read.
"""

import csv
import fcntl
import io
import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from polarsdr.analysis.sweep.channels import SweepChannel
from polarsdr.analysis.sweep.designs import unfrozen_positions
from polarsdr.analysis.sweep.experiment import Experiment
from polarsdr.analysis.sweep.points import SweepPoint
from polarsdr.analysis.sweep.task import COUNTER_NAMES, SUMS, SUMS_SINCE_FORMAT_2
from polarsdr.base import checks
from polarsdr.base.machine import describe_machine
from polarsdr.base.saving import make_folder, replacing
from polarsdr.base.terminal import printable

FORMAT_VERSION = 3
# The settings that each sweep format added, with the values that earlier sweeps had.
_DEFAULTS_BEFORE_FORMAT_2 = SweepChannel().describe() | {
    "axis": "ebn0",
    "design_each": False,
    "channel_digest": None,
    "baseline": None,
    "esn0_shift_db": 0.0,
}
_DEFAULTS_BEFORE_FORMAT_3 = {"rate_includes_crc": False, "crc_shift_db": 0.0, "label": None}
STATE, TABLE = "sweep.json", "sweep.csv"
PLOTS = ERROR_PLOT, WORK_PLOT, PAPER_PLOT = "error-rate.png", "work.png", "paper.pdf"
# A folder resumes only if these are unchanged.
SETTINGS = ["seed", "list_size", "channel", "channel_digest", "modulation", "llr_bits", "llr_step"]
SETTINGS += ["axis", "rate_includes_crc", "design_each", "baseline"]
_AXES = {"ebn0": "Eb/N0", "esn0": "Es/N0", "probability": "Probability"}
_PROBABILITIES = {"bec": "Erasure probability", "bsc": "Crossover probability"}
_FORMULA_STARTS = ("=", "+", "-", "@")


@dataclass
class Results:
    """One code's sweep: its settings in `about`, and its points by decoder and level."""

    about: dict[str, Any]
    points: dict[tuple[str, float], SweepPoint] = field(default_factory=dict)

    @classmethod
    def begin(cls, experiment: Experiment, label: str, code_options: dict[str, Any]) -> "Results":
        """Return results without points for a new sweep."""
        return cls(
            {
                "format_version": FORMAT_VERSION,
                "code": repr(experiment.code),
                "label": label,
                "code_options": code_options,
                "code_fingerprint": experiment.fingerprint,
                "n": experiment.code.n,
                "k": experiment.code.k,
                "seed": experiment.seed,
                "list_size": experiment.list_size,
                **experiment.settings,
                "numpy_version": np.__version__,
                **describe_machine(),
            }
        )

    def point(self, decoder: str, level: float, digest: str | None = None) -> SweepPoint:
        """Return a decoder's point at a level, adding an empty one if there is none."""
        return self.points.setdefault((decoder, level), SweepPoint(decoder, level, digest=digest))

    def refuse_changed(self, decoder: str, digest: str | None) -> None:
        """Refuse a decoder whose saved counts came from another version of it."""
        for point in self.points.values():
            if point.decoder == decoder and point.digest != digest:
                raise ValueError(
                    f"--output holds counts of {decoder} from another version of its file or "
                    "its settings: give the decoder a new name, or choose another --output"
                )

    def curves(self) -> dict[str, list[dict[str, Any]]]:
        """Return each decoder's measured points by rising level, with their decoding times."""
        curves: dict[str, list[dict[str, Any]]] = {}
        for point in self.points.values():
            if point.frames:
                row = {**point.statistics(self.about), "decode_us": point.decode_us()}
                curves.setdefault(point.decoder, []).append(row)
        return {name: sorted(rows, key=lambda row: row["level"]) for name, rows in curves.items()}

    def rows(self) -> list[dict[str, Any]]:
        """Return the points of all curves in one list."""
        return [row for rows in self.curves().values() for row in rows]

    def title(self) -> str:
        """Describe the code, the channel, the list size and the seed in one line."""
        about = self.about
        parts = [about["code"]]
        if about["design_each"]:
            parts.append("designed at each point")
        if (about["channel"], about["modulation"]) != ("awgn", "bpsk"):
            parts.append(about["channel"])
            if about["axis"] != "probability":
                parts.append(about["modulation"])
        parts += [f"list size {about['list_size']} unless named", f"seed {about['seed']}"]
        return ", ".join(map(printable, parts))

    def axis_title(self) -> str:
        """Return the title of the levels' axis. Curves may share a chart only if it is equal."""
        axis = self.about["axis"]
        if axis == "probability":
            return _PROBABILITIES.get(str(self.about["channel"]), _AXES[axis])
        if axis == "ebn0" and self.about["rate_includes_crc"]:
            return "Eb/N0 with CRC (dB)"
        return f"{_AXES[axis]} (dB)"

    def designs(self) -> list[dict[str, Any]]:
        """Return the unfrozen positions and rate matching of each point that has its own code."""
        return [
            {
                "decoder": point.decoder,
                "level": point.level,
                "info_positions": unfrozen_positions(point.design).tolist(),
                "rate_matching": point.design["rate_matching"],
            }
            for point in self.points.values()
            if point.design
        ]

    def as_json(self) -> dict[str, Any]:
        """Return the settings, points, times and designs. Only the times depend on the machine."""
        points = self.rows()
        times = [
            {key: row[key] for key in ("decoder", "ebn0", "level")}
            | {"decode_us": row.pop("decode_us")}
            for row in points
        ]
        return {**self.about, "points": points, "times": times, "designs": self.designs()}

    def save(self, folder: Path) -> None:
        """Replace the folder's `sweep.json` and `sweep.csv`, each atomically."""
        points = [_saved_point(point) for point in self.points.values() if point.frames]
        with replacing(folder / STATE) as file:
            file.write(json.dumps({**self.about, "points": points}, indent=1).encode() + b"\n")
        if rows := self.rows():
            text = io.StringIO()
            table = csv.DictWriter(text, rows[0], lineterminator="\n")
            table.writeheader()
            table.writerows(row | {"decoder": _text_cell(row["decoder"])} for row in rows)
            with replacing(folder / TABLE) as file:
                file.write(text.getvalue().encode())

    @classmethod
    def load(cls, folder: Path) -> "Results":
        """Read a folder's `sweep.json`. A damaged one raises `ValueError`."""
        path = folder / STATE
        try:
            about = json.loads(path.read_bytes())
            version = about["format_version"]
            if version == 1:
                about |= _DEFAULTS_BEFORE_FORMAT_2
                for point in about["points"]:
                    point["sums"] |= dict.fromkeys(SUMS_SINCE_FORMAT_2, 0)
            if version in (1, 2, FORMAT_VERSION):
                return cls._from_state(
                    _DEFAULTS_BEFORE_FORMAT_3 | about | {"format_version": FORMAT_VERSION}
                )
        except (ValueError, TypeError, LookupError, RecursionError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise ValueError(f"{path} is damaged, or is not a sweep: {cause}") from None
        raise ValueError(
            f"{path} has format version {version!r}, but this polarsdr reads 1 to {FORMAT_VERSION}"
        )

    @classmethod
    def _from_state(cls, about: dict[str, Any]) -> "Results":
        checks.integer("k", about["k"], 1)
        for key in (
            *SETTINGS,
            *_DEFAULTS_BEFORE_FORMAT_2,
            "code",
            "code_options",
            "code_fingerprint",
            *describe_machine(),
        ):
            if key not in about:
                raise KeyError(key)
        checks.choice("axis", about["axis"], _AXES)
        for key in ("esn0_shift_db", "crc_shift_db"):
            checks.real(key, about[key])
        results = cls(about)
        for saved in about.pop("points"):
            sums = {name: _checked_sum(name, saved["sums"][name]) for name in SUMS}
            checks.real("frame_errors", sums["frame_errors"], 0, sums["frames"])
            level = checks.real("ebn0", saved["ebn0"])
            point = results.point(str(saved["decoder"]), level, saved.get("variant_digest"))
            point.sums, point.design = np.array(list(sums.values())), saved.get("design")
        results.designs()  # raises if a design is damaged
        return results


def code_folder(output: Path, fingerprint: str) -> Path:
    """Return the folder in which a sweep of several codes keeps one of them."""
    return output / f"code-{fingerprint}"


def sweep_folders(output: Path) -> list[Path]:
    """Return those of `output` and its codes' folders that hold a sweep."""
    folders = [output, *sorted(output.glob(code_folder(Path(), "*").name))]
    return [folder for folder in folders if (folder / STATE).is_file()]


def _saved_point(point: SweepPoint) -> dict[str, Any]:
    sums = [None if math.isnan(value) else value for value in point.sums.tolist()]
    saved: dict[str, Any] = {"decoder": point.decoder, "ebn0": point.level}  # on any axis
    saved["sums"] = dict(zip(SUMS, sums, strict=True))
    if point.digest:
        saved["variant_digest"] = point.digest
    if point.design:
        saved["design"] = point.design
    return saved


def _checked_sum(name: str, value: Any) -> float:
    return math.nan if value is None and name in COUNTER_NAMES else checks.real(name, value, 0)


def _text_cell(text: str) -> str:
    """Escape a CSV cell, with a leading ' if a spreadsheet would take it for a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


@contextmanager
def resuming(folder: Path, fresh: Results) -> Iterator[Results]:
    """Lock the folder against other sweeps, and yield its earlier results or else `fresh`.

    Earlier results of another code or with other settings raise `ValueError`.
    """
    make_folder(folder, "--output")
    lock = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ValueError(f"another sweep is writing to {folder}") from None
        except OSError:
            pass  # network file systems may have no such locks
        yield _earlier_results(folder, fresh)
    finally:
        os.close(lock)


def _earlier_results(folder: Path, fresh: Results) -> Results:
    if not (folder / STATE).exists():
        for name in (TABLE, *PLOTS):
            if (folder / name).exists():
                raise ValueError(
                    f"{folder / name} would be replaced, and has no {STATE} to resume from: "
                    "choose another --output"
                )
        return fresh
    earlier = Results.load(folder)
    old, new = earlier.about, fresh.about
    if old["code_fingerprint"] != new["code_fingerprint"]:
        raise ValueError(
            f"{folder} holds a sweep of another code, {old['code']} with the options "
            f"{old['code_options']}: give those to resume it, or choose another --output"
        )
    for key in SETTINGS:
        if old[key] != new[key]:
            option = key if key in ("axis", "channel_digest") else "--" + key.replace("_", "-")
            if old[key] is None or old[key] is False:
                remedy = f"without {option}: leave that out"
            elif old[key] is True:
                remedy = f"with {option}: give that"
            else:
                remedy = f"with {option} {old[key]}: give that"
            raise ValueError(
                f"{folder} holds a sweep {remedy} to resume it, or choose another --output"
            )
    old["label"] = new["label"]
    return earlier
