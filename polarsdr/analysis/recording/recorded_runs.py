"""Finds the recordings in a folder, and offers their rows to DuckDB."""

import glob
import json
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any, BinaryIO, cast

from polarsdr.analysis.fields import number_field
from polarsdr.analysis.recording import journal
from polarsdr.analysis.recording.columns import (
    ANNOUNCED_KEY,
    FIRST_COLUMNS,
    FORMAT_VERSION,
    METADATA_KEY,
)
from polarsdr.analysis.recording.totals import TOTALS_KEY, totals_of
from polarsdr.base import checks
from polarsdr.stream.rows import SETTING_COLUMNS

HELD_FILES = 32
TELLING_KEYS = ("decoder", "list_size", "budget", "ebn0", "code")
# What stands for each column that an older format lacks.
_LATER_COLUMNS = {"long_list_us": "0::FLOAT", "mode": "NULL::TEXT", "beam": "NULL::INT"}
_LATER_COLUMNS |= {"changes": "NULL::INT"} | dict.fromkeys(SETTING_COLUMNS, "NULL::DOUBLE")


@dataclass
class Series:
    """A folder's runs that share a configuration. They count as one recording, end to end."""

    about: dict[str, Any]
    runs: list[str] = field(default_factory=list)
    started_ns: int | None = None
    frames: int = 0
    rows_missed: int = 0
    duration_s: float = 0.0
    totals: Counter[str] = field(default_factory=Counter)
    runs_without_totals: int = 0


def parquet_files(path: Path) -> list[Path]:
    if not path.exists():
        raise ValueError(f"{path} does not exist")
    if not path.is_dir():
        return [path]
    # Like pyarrow, pass over hidden files, such as those that macOS leaves on memory cards.
    return sorted(file for file in path.glob("*.parquet") if file.name[0] not in "._")


def _steady_files(files: list[Path], stack: ExitStack) -> list[Path]:
    """Finished files with the same rows, which a running receiver neither changes nor deletes."""
    steady = []
    for age, path in enumerate(sorted(files, key=lambda file: file.name)):
        # `--keep` deletes the oldest files, so those are held open.
        with suppress(FileNotFoundError), ExitStack() as brief:
            with suppress(OSError):  # in a folder that takes no more, a copy must do
                journal.recover(path)
            file = (stack if age < HELD_FILES else brief).enter_context(path.open("rb"))
            if journal.is_journal(file):
                copy = stack.enter_context(NamedTemporaryFile(suffix=".parquet"))
                journal.encode(file, cast(BinaryIO, copy))
                copy.flush()
                steady.append(Path(copy.name))
            elif age < HELD_FILES and (held := Path(f"/proc/self/fd/{file.fileno()}")).exists():
                steady.append(held)
            else:
                steady.append(path.resolve())
    return steady


def open_rows(database: Any, files: list[Path], stack: ExitStack) -> list[Series]:
    """Define the view `frames`: the files' rows, with the index of their `series` and `seconds`."""
    abouts, totals = {}, {}
    for file in files:
        with suppress(FileNotFoundError):
            about = _read_about(file)
            abouts[about.get("run")] = about
            if closing := totals_of(about.pop(TOTALS_KEY, None)):
                totals[about.get("run")] = closing
    names = [glob.escape(str(file)) for file in _steady_files(files, stack)]
    options = {"hive_partitioning": False, "filename": True, "union_by_name": True}
    stored = database.read_parquet(names, **options)
    lacking = [f"{v} AS {k}" for k, v in _LATER_COLUMNS.items() if k not in stored.columns]
    stored.project(", ".join(["*", *lacking])).create_view("stored")
    _define_recorded(database)
    is_guess = _guess_condition(database)
    database.execute("CREATE TABLE runs (run TEXT, series INT, first_ns BIGINT, offset_s DOUBLE)")
    found = database.execute(
        "SELECT run, arg_min(decoder, frame), min(time_ns), max(time_ns), min(frame), max(frame), "
        f"count(*), count(*) FILTER ({is_guess}), max(sample_index) - min(sample_index), "
        "sum(samples_lost), arg_min(samples_lost, frame) "
        "FROM recorded GROUP BY run ORDER BY min(time_ns), run"
    ).fetchall()
    groups: dict[str, Series] = {}
    for (
        run,
        decoder,
        first_ns,
        last_ns,
        first_frame,
        last_frame,
        frames,
        guesses,
        *samples,
    ) in found:
        about = {**abouts.get(run, {}), "decoder": decoder}
        about.pop("run", None)
        last_frame = max(last_frame, (number_field(about, ANNOUNCED_KEY) or 0) - 1)
        about.pop(ANNOUNCED_KEY, None)
        key = json.dumps(about, sort_keys=True)
        series = groups.setdefault(key, Series(about, started_ns=first_ns))
        row = [run, list(groups).index(key), first_ns, series.duration_s]
        database.execute("INSERT INTO runs VALUES (?, ?, ?, ?)", row)
        series.runs.append(run)
        series.frames += frames - guesses
        # A run's count of samples stands only for rows that go back to its start.
        closing, by_rows = totals.get(run, {}), _samples_by_rows(*samples)
        series.totals.update(closing | by_rows if first_frame else by_rows | closing)
        series.runs_without_totals += not closing
        if guesses:
            series.totals["search_attempts"] += guesses
        series.rows_missed += max(0, last_frame + 1 - first_frame - frames)
        series.duration_s += (last_ns - first_ns) / 1e9
    database.execute(
        "CREATE VIEW frames AS "
        "SELECT recorded.*, series, offset_s + (time_ns - first_ns) / 1e9 AS seconds "
        f"FROM recorded JOIN runs USING (run) WHERE NOT ({is_guess})"
    )
    if not groups:
        series = Series(next(iter(abouts.values())), [run for run in abouts if run])
        for closing in totals.values():
            series.totals.update(closing)
        return [series]
    return list(groups.values())


def _samples_by_rows(span: int, lost: int, lost_before: int) -> dict[str, int]:
    """The samples that came and that did not, from the gap before the first frame to the last."""
    came = span - (lost - lost_before)
    return {"samples": came, "samples_lost": lost} if came > 0 else {}


def _guess_condition(database: Any) -> str:
    """SQL for the rows of a 5G search that were no frames. Formats before 3 hold such rows."""
    is_old_5g = "changes IS NULL AND mode IN ('pbch', 'pdcch')"
    if not database.execute(f"SELECT 1 FROM recorded WHERE {is_old_5g} LIMIT 1").fetchall():
        return "false"
    cell = "concat(run, ' ', sequence)"
    database.execute(f"CREATE TABLE cells AS SELECT DISTINCT {cell} FROM recorded WHERE crc_ok")
    is_guess = f"NOT crc_ok AND (mode = 'pdcch' OR {cell} NOT IN (FROM cells))"
    return f"coalesce({is_old_5g} AND {is_guess}, false)"


def _define_recorded(database: Any) -> None:
    """The view of the rows without those that an earlier file has too, as a copy would."""
    database.execute(
        "CREATE TABLE parts AS SELECT run, filename, low, max(high) OVER (PARTITION BY run "
        "ORDER BY low, high DESC, filename ROWS UNBOUNDED PRECEDING EXCLUDE CURRENT ROW) "
        "AS covered FROM (SELECT run, filename, min(frame) AS low, max(frame) AS high "
        "FROM stored GROUP BY ALL)"
    )
    rows = "stored"
    if database.execute("FROM parts WHERE low <= covered").fetchall():
        warnings.warn("some rows stand in more than one file, and count once", stacklevel=1)
        rows += " JOIN parts USING (run, filename) WHERE covered IS NULL OR frame > covered"
    database.execute(f"CREATE VIEW recorded AS SELECT stored.* FROM {rows}")


def name_damaged_file(files: list[Path]) -> None:
    """Raises `ValueError` for the first whose rows cannot be read."""
    parquet = checks.optional_module("pyarrow.parquet", "report")
    for file in files:
        try:
            for _ in parquet.ParquetFile(file).iter_batches():
                pass
        except (OSError, ValueError):
            raise ValueError(f"{file} is damaged: move it out of its folder") from None


def name_series(folder: str, found: list[Series]) -> list[str]:
    """The folder's name, with the first two settings in which its series differ."""
    if len(found) == 1:
        return [folder]
    settings = [dict(_leaves(series.about)) for series in found]
    keys = dict.fromkeys([*TELLING_KEYS, *(key for each in settings for key in each)])
    differing = [key for key in keys if len({str(each.get(key)) for each in settings}) > 1]
    # The budget stands in the configuration too, under another name.
    shown = [key for key in differing if key != "budget_us"][:2]
    details = [", ".join(f"{key} {each.get(key, 'unset')}" for key in shown) for each in settings]
    if len(set(details)) < len(details):
        return [f"{folder} #{number} {detail}".strip() for number, detail in enumerate(details, 1)]
    return [f"{folder} ({detail})" for detail in details]


def _leaves(tree: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(tree, dict):
        for name, value in tree.items():
            yield from _leaves(value, name)
    elif isinstance(tree, list):
        for value in tree:
            yield from _leaves(value, key)
    elif tree is not None:
        yield key, tree


def _read_about(file: Path) -> dict[str, Any]:
    """The run's description. A copy made by another program may have lost it."""
    parquet = checks.optional_module("pyarrow.parquet", "report")
    try:
        with file.open("rb") as stream:
            schema = parquet.read_schema(stream)
        about = dict(json.loads((schema.metadata or {}).get(METADATA_KEY.encode(), "{}")))
    except FileNotFoundError:
        raise
    except (OSError, ValueError, TypeError, RecursionError) as error:
        raise ValueError(f"{file} is damaged, or is not Parquet: {error}") from None
    if about.get("format_version", 1) not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"{file} has format version {about['format_version']!r}, "
            f"and this polarsdr reads only 1 to {FORMAT_VERSION}"
        )
    if missing := [name for name in FIRST_COLUMNS if name not in schema.names]:
        raise ValueError(f"{file} is not a polarsdr recording: it has no column {missing[0]!r}")
    if about.get("budget_us") is not None:
        checks.real(f"the budget in {file}", about["budget_us"], 0)
    return about
