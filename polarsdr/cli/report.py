"""Turn recorded telemetry and sweeps into one HTML file that works offline."""

import argparse
import json
import mimetypes
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from polarsdr.base import checks
from polarsdr.base.terminal import printable
from polarsdr.cli.status import StatusLine

if TYPE_CHECKING:
    from polarsdr.analysis.sweep.results import Results

FORMAT_VERSION = 1  # of what --json prints


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options of `polarsdr report`."""
    add = parser.add_argument
    add(
        "folders",
        nargs="+",
        type=Path,
        metavar="DIR",
        help="a folder or file written by `run --record` or `simulate --output`; several appear "
        "side by side",
    )
    add("--output", type=Path, metavar="FILE", help="the page to write (else: a few lines of text)")
    add("--overwrite", action="store_true", help="replace FILE even if it is not a report")
    add(
        "--json",
        action="store_true",
        help="print one JSON object, with `format_version`, `sweeps` and `recordings`. A recording "
        "has the counts of a run's summary, its `totals`, `means`, `lateness`, `effort`, "
        "`longest_gaps`, `first_changes` and `cells`, and the charts' data",
    )


def run(args: argparse.Namespace) -> int:
    """Write or print the report, and return the exit status."""
    from polarsdr.analysis.recording.recorded_runs import parquet_files
    from polarsdr.analysis.report import page, sections
    from polarsdr.analysis.report.figures import read_figures
    from polarsdr.analysis.sweep import sweep_sections
    from polarsdr.analysis.sweep.results import STATE, TABLE, sweep_folders
    from polarsdr.analysis.sweep.table import text_table
    from polarsdr.base.saving import replacing

    folders = _by_short_name(
        [path.parent if path.name in (STATE, TABLE) else path for path in args.folders]
    )
    files = {name: parquet_files(folder) for name, folder in folders.items()}
    sweep_paths = {name: sweep_folders(folder) for name, folder in folders.items()}
    for name, folder in folders.items():
        if not files[name] and not sweep_paths[name]:
            inner = next(folder.glob("*/*.parquet"), None)
            hint = f": did you mean {inner.parent}?" if inner else ""
            raise ValueError(f"{folder} holds no recording (*.parquet) and no {STATE}{hint}")
    if args.output:
        inputs = [file for each in files.values() for file in each]
        inputs += [
            at / name for each in sweep_paths.values() for at in each for name in (STATE, TABLE)
        ]
        _check_output(args.output, args.overwrite, inputs)

    sweeps = _load_sweeps(sweep_paths)
    recordings = [each for name in files if files[name] for each in read_figures(files[name], name)]
    if args.output:
        parts = [
            *sections.summaries(recordings),
            *sections.evidence(recordings),
            *sweep_sections.sections(sweeps),
        ]
        with replacing(args.output.resolve()) as file:
            file.write(page.document(list(folders), parts).encode(errors="replace"))
        print(f"Wrote {printable(args.output)}", file=sys.stderr)

    if args.json:
        tables = [{"name": name, **results.as_json()} for name, results in sweeps.items()]
        figures = {"format_version": FORMAT_VERSION, "recordings": recordings, "sweeps": tables}
        print(json.dumps(figures))
        return 0
    for each in recordings:
        print(printable(each["name"]))
        for question, answer, detail, _ in sections.answers(each):
            print(printable(f"  {question}: {answer} ({detail})"))
    for name, results in sweeps.items():
        print(sweep_sections.with_name(printable(name), text_table(results)))
    return 0


def _load_sweeps(sweep_paths: dict[str, list[Path]]) -> "dict[str, Results]":
    """Load each sweep by name. One of several codes is named by its code, not by its folder."""
    from polarsdr.analysis.sweep.results import Results, code_folder

    sweeps: dict[str, Results] = {}
    several = sum(map(bool, sweep_paths.values())) > 1
    for given, folders in sweep_paths.items():
        for folder in folders:
            results, name = Results.load(folder), given
            own_folder = code_folder(Path(), results.about["code_fingerprint"]).name
            if Path(os.path.abspath(folder)).name == own_folder:
                code = str(results.about["label"] or results.about["code"])
                place = given.removesuffix(own_folder).rstrip(os.sep)
                name = f"{place}, {code}" if several and place else code
            sweeps[f"{name} #{len(sweeps) + 1}" if name in sweeps else name] = results
    return sweeps


def _by_short_name(paths: list[Path]) -> dict[str, Path]:
    """Return each path under the shortest end of it that tells it from the others."""
    unique = {Path(os.path.abspath(path)): path for path in paths}
    depth = 1
    while len({path.parts[-depth:] for path in unique}) < len(unique):
        depth += 1
    return {str(Path(*full.parts[-depth:])): path for full, path in unique.items()}


def _check_output(path: Path, overwrite: bool, inputs: list[Path]) -> None:
    """Raise `ValueError` unless a report may be written to `path`."""
    from polarsdr.analysis.report.page import OPENING
    from polarsdr.io.files import check_output

    checks.optional_module("matplotlib", "report")
    if path.exists() and not path.is_file():
        raise ValueError(f"--output needs a file's name, such as report.html, not {path}")
    if mimetypes.guess_type(path.name)[0] not in (None, "text/html"):
        raise ValueError(f"a report is HTML: name it {path.stem}.html. A browser prints it as PDF")
    if not path.parent.is_dir():
        raise ValueError(f"cannot write {path}: the folder {path.parent} does not exist")
    if path.exists() and not overwrite:
        with path.open("rb") as file:
            overwrite = file.read(len(OPENING)) == OPENING.encode()  # a report can be made again
    check_output(path, overwrite, inputs)
    recorded = {file.parent.resolve() for file in inputs if file.suffix == ".parquet"}
    if path.parent.resolve() in recorded:
        StatusLine(sys.stderr).warn(
            f"with {path.name} in it, pandas and pyarrow cannot open {path.parent} as one table: "
            "keep the report elsewhere"
        )
