"""A sweep's results, and the folder that keeps them so that it can resume."""

import csv
import fcntl
import io
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from polarsdr.analysis.sweep.channels import Channel
from polarsdr.analysis.sweep.point import Point
from polarsdr.analysis.sweep.task import ADDED_SUMS, SUMS, Experiment
from polarsdr.base import checks
from polarsdr.base.machine import describe_machine
from polarsdr.base.saving import make_folder, replacing

FORMAT_VERSION = 2
# What a sweep of version 1 leaves unsaid.
_FIRST_SETTINGS = Channel().describe() | {"axis": "ebn0", "design_each": False, "noise_version": 1}
_FIRST_SETTINGS |= {"channel_digest": None, "baseline": None, "esn0_shift_db": 0.0}
STATE, TABLE = "sweep.json", "sweep.csv"
PLOTS = ERROR_PLOT, WORK_PLOT, PAPER_PLOT = "error-rate.png", "work.png", "paper.pdf"
SETTINGS = ["seed", "list_size", "channel", "channel_digest", "modulation", "llr_bits", "llr_step"]
SETTINGS += ["axis", "design_each", "baseline"]


@dataclass
class Results:
    about: dict[str, Any]
    points: dict[tuple[str, float], Point] = field(default_factory=dict)

    @classmethod
    def begin(cls, experiment: Experiment, code_options: dict[str, Any]) -> "Results":
        return cls(
            {
                "format_version": FORMAT_VERSION,
                "code": repr(experiment.code),
                "code_options": code_options,
                "code_fingerprint": experiment.fingerprint,
                "n": experiment.code.n,
                "k": experiment.code.k,
                "seed": experiment.seed,
                "list_size": experiment.list_size,
                **experiment.settings,
                "noise_version": experiment.noise_version,
                "numpy_version": np.__version__,
                **describe_machine(),
            }
        )

    def point(self, decoder: str, ebn0_db: float, variant_digest: str | None = None) -> Point:
        fresh = Point(decoder, ebn0_db, variant_digest=variant_digest)
        return self.points.setdefault((decoder, ebn0_db), fresh)

    def refuse_changed(self, decoder: str, variant_digest: str | None) -> None:
        """One curve must not mix two versions of a user's variant."""
        for point in self.points.values():
            if point.decoder == decoder and point.variant_digest != variant_digest:
                raise ValueError(
                    f"--output holds counts of {decoder} from another version of its file: "
                    "give the variant a new name, or choose another --output"
                )

    def curves(self) -> dict[str, list[dict[str, Any]]]:
        """Each decoder's measured points by rising Eb/N0, with their decoding times."""
        curves: dict[str, list[dict[str, Any]]] = {}
        for point in self.points.values():
            if point.frames:
                row = {**point.figures(self.about), "decode_us": point.decode_us()}
                curves.setdefault(point.decoder, []).append(row)
        return {name: sorted(rows, key=lambda row: row["level"]) for name, rows in curves.items()}

    def rows(self) -> list[dict[str, Any]]:
        return [row for rows in self.curves().values() for row in rows]

    def title(self) -> str:
        usual = self.about["channel"] == "awgn" and self.about["modulation"] == "bpsk"
        kind = (
            ""
            if usual
            else ", {channel}" + ", {modulation}" * (self.about["axis"] != "probability")
        )
        return ("{code}" + kind + ", list size {list_size} unless named, seed {seed}").format_map(
            self.about
        )

    def as_json(self) -> dict[str, Any]:
        """Times stand apart, so that `points` is the same wherever the sweep ran."""
        points = self.rows()
        times = [
            {key: row[key] for key in ("decoder", "ebn0", "level")}
            | {"decode_us": row.pop("decode_us")}
            for row in points
        ]
        return {**self.about, "points": points, "times": times}

    def save(self, folder: Path) -> None:
        points = [
            {
                "decoder": point.decoder,
                "ebn0": point.ebn0,
                "sums": dict(zip(SUMS, point.sums.tolist(), strict=True)),
                **({"variant_digest": point.variant_digest} if point.variant_digest else {}),
            }
            for point in self.points.values()
            if point.frames
        ]
        with replacing(folder / STATE) as file:
            file.write(json.dumps({**self.about, "points": points}, indent=1).encode() + b"\n")
        if rows := self.rows():
            text = io.StringIO()
            table = csv.DictWriter(text, rows[0], lineterminator="\n")
            table.writeheader()
            table.writerows(rows)
            with replacing(folder / TABLE) as file:
                file.write(text.getvalue().encode())

    @classmethod
    def load(cls, folder: Path) -> "Results":
        path = folder / STATE
        try:
            about = json.loads(path.read_bytes())
            version = about["format_version"]
            if version == 1:
                about |= _FIRST_SETTINGS | {"format_version": FORMAT_VERSION}
                for point in about["points"]:
                    point["sums"] |= dict.fromkeys(ADDED_SUMS, 0)
            if version in (1, FORMAT_VERSION):
                return cls._from_state(about)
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
            *_FIRST_SETTINGS,
            "code",
            "code_options",
            "code_fingerprint",
            *describe_machine(),
        ):
            if key not in about:
                raise KeyError(key)
        checks.choice("axis", about["axis"], ("ebn0", "esn0", "probability"))
        results = cls(about)
        for saved in about.pop("points"):
            sums = {name: checks.real(name, saved["sums"][name], 0) for name in SUMS}
            checks.real("frame_errors", sums["frame_errors"], 0, sums["frames"])
            ebn0_db = checks.real("ebn0", saved["ebn0"])
            point = results.point(str(saved["decoder"]), ebn0_db, saved.get("variant_digest"))
            point.sums = np.array(list(sums.values()))
        return results


@contextmanager
def resuming(folder: Path, fresh: Results) -> Iterator[Results]:
    """Hold the folder against other sweeps, and give its results if they can be continued."""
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
            raise ValueError(
                f"{folder} holds a sweep with {option} {old[key]}: "
                "give that to resume it, or choose another --output"
            )
    return earlier
