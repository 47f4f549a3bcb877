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
from typing import Any, BinaryIO, NamedTuple, cast

from polarsdr.analysis.fields import number_field
from polarsdr.analysis.recording import journal
from polarsdr.analysis.recording.columns import (
    ANNOUNCED_KEY,
    FIRST_COLUMNS,
    FORMAT_VERSION,
    METADATA_KEY,
)
from polarsdr.analysis.recording.totals import LISTENED_KEY, TOTALS_KEY, totals_of
from polarsdr.base import checks
from polarsdr.stream.rows import SETTING_COLUMNS

HELD_FILES = 32  # the oldest are held open, so that `--keep` cannot delete them during a report
# The settings that name a series before any others do.
PREFERRED_KEYS = ("decoder", "list_size", "budget", "ebn0", "code")
# Less time without frames, at a run's start or end, may be that of starting and stopping.
MIN_SILENCE_NS = 10**9
_LATEST_S = 9e9  # a later Unix time does not fit 64 bits of nanoseconds
# What stands for each column that an older format lacks.
_LATER_COLUMNS = {"long_list_us": "0::FLOAT", "mode": "NULL::TEXT", "beam": "NULL::INT"}
_LATER_COLUMNS |= {"changes": "NULL::INT"} | dict.fromkeys(SETTING_COLUMNS, "NULL::DOUBLE")


@dataclass
class Series:
    """A folder's runs that share a configuration. They count as one recording, end to end."""

    description: dict[str, Any]
    runs: list[str] = field(default_factory=list)
    started_ns: int | None = None
    frames: int = 0
    rows_missed: int = 0
    duration_s: float = 0.0
    totals: Counter[str] = field(default_factory=Counter)
    runs_without_totals: int = 0  # they are still running, or were killed


class _RunSpan(NamedTuple):
    """The extent of one run, and of its rows."""

    run: str
    decoder: str
    first_ns: int
    last_ns: int
    first_frame: int = 0
    last_frame: int = -1
    rows: int = 0
    candidates: int = 0  # rows of a 5G search that are no frames
    samples: int = 0  # from the first frame's start to the last's, lost ones included
    samples_lost: int = 0
    samples_lost_before: int = 0  # the part of those that lies before the first frame


def parquet_files(path: Path) -> list[Path]:
    """Return the Parquet files of a folder, or the file that `path` names."""
    if not path.exists():
        raise ValueError(f"{path} does not exist")
    if not path.is_dir():
        return [path]
    # Like pyarrow, pass over hidden files, such as those that macOS leaves on memory cards.
    return sorted(file for file in path.glob("*.parquet") if file.name[0] not in "._")


def _stable_files(files: list[Path], stack: ExitStack) -> list[Path]:
    """Return plain files with the same rows, which a running receiver cannot change or delete."""
    stable = []
    for age, path in enumerate(sorted(files, key=lambda file: file.name)):
        with suppress(FileNotFoundError), ExitStack() as short_lived:
            with suppress(OSError):  # in a read-only or full folder, the copy below serves
                journal.recover(path)
            file = (stack if age < HELD_FILES else short_lived).enter_context(path.open("rb"))
            if journal.is_journal(file):
                copy = stack.enter_context(NamedTemporaryFile(suffix=".parquet"))
                journal.encode(file, cast(BinaryIO, copy))
                copy.flush()
                stable.append(Path(copy.name))
            elif age < HELD_FILES and (held := Path(f"/proc/self/fd/{file.fileno()}")).exists():
                stable.append(held)
            else:
                stable.append(path.resolve())
    return stable


def open_rows(database: Any, files: list[Path], stack: ExitStack) -> list[Series]:
    """Define the view `frames` in a DuckDB connection, and return its series.

    The view has the files' rows, with the index of their `series` and their `seconds` within it.
    It stays valid until `stack` closes.
    """
    descriptions, totals, listened = _read_descriptions(files)
    _define_stored(database, _stable_files(files, stack))
    _define_recorded(database)
    is_candidate = _candidate_condition(database)
    database.execute("CREATE TABLE runs (run TEXT, series INT, first_ns BIGINT, offset_s DOUBLE)")
    by_settings: dict[str, Series] = {}
    for span in _with_silences(_run_spans(database, is_candidate), listened, descriptions):
        description = {**descriptions.get(span.run, {}), "decoder": span.decoder}
        description.pop("run", None)
        announced = int(number_field(description, ANNOUNCED_KEY) or 0)
        description.pop(ANNOUNCED_KEY, None)
        key = json.dumps(description, sort_keys=True)
        series = by_settings.setdefault(key, Series(description, started_ns=span.first_ns))
        row = [span.run, list(by_settings).index(key), span.first_ns, series.duration_s]
        database.execute("INSERT INTO runs VALUES (?, ?, ?, ?)", row)
        _append_run(series, span, totals.get(span.run, {}), announced)
    database.execute(
        "CREATE VIEW frames AS "
        "SELECT recorded.*, series, offset_s + (time_ns - first_ns) / 1e9 AS seconds "
        f"FROM recorded JOIN runs USING (run) WHERE NOT ({is_candidate})"
    )
    if by_settings:
        return list(by_settings.values())
    empty = Series(next(iter(descriptions.values())), [run for run in descriptions if run])
    for closing_totals in totals.values():
        empty.totals.update(closing_totals)
    return [empty]


def _read_descriptions(
    files: list[Path],
) -> tuple[dict[Any, Any], dict[Any, dict[str, int]], dict[str, tuple[int, int]]]:
    """Return by run its description and, if it ended, its totals and when it listened, in ns."""
    descriptions, totals, listened = {}, {}, {}
    for file in files:
        with suppress(FileNotFoundError):
            description = _read_description(file)
            descriptions[description.get("run")] = description
            if closing_totals := totals_of(description.pop(TOTALS_KEY, None)):
                totals[description.get("run")] = closing_totals
            times = description.pop(LISTENED_KEY, None)
            start, end = number_field(times, "from"), number_field(times, "until")
            if start and end and 0 < start <= end < _LATEST_S:
                listened[str(description.get("run"))] = round(start * 1e9), round(end * 1e9)
    return descriptions, totals, listened


def _define_stored(database: Any, files: list[Path]) -> None:
    """Define the view `stored`: all rows of the files, with the newest format's columns."""
    names = [glob.escape(str(file)) for file in files]
    stored = database.read_parquet(
        names, hive_partitioning=False, filename=True, union_by_name=True
    )
    lacking = [
        f"{value} AS {name}" for name, value in _LATER_COLUMNS.items() if name not in stored.columns
    ]
    stored.project(", ".join(["*", *lacking])).create_view("stored")


def _run_spans(database: Any, is_candidate: str) -> list[_RunSpan]:
    rows = database.execute(
        "SELECT run, arg_min(decoder, frame), min(time_ns), max(time_ns), min(frame), max(frame), "
        f"count(*), count(*) FILTER ({is_candidate}), max(sample_index) - min(sample_index), "
        "sum(samples_lost), arg_min(samples_lost, frame) "
        "FROM recorded GROUP BY run ORDER BY min(time_ns), run"
    ).fetchall()
    return [_RunSpan(*row) for row in rows]


def _with_silences(
    spans: list[_RunSpan], listened: dict[str, tuple[int, int]], descriptions: dict[Any, Any]
) -> list[_RunSpan]:
    """Extend the spans to the time that each run listened, and add the runs without a frame."""
    by_run = {span.run: span for span in spans}
    for run, (start_ns, end_ns) in listened.items():
        decoder = str(descriptions.get(run, {}).get("decoder"))
        span = by_run.get(run, _RunSpan(run, decoder, start_ns, end_ns))
        # Where the first rows were deleted or never recorded, their time was not silent.
        if span.first_frame == 0 and span.first_ns - start_ns > MIN_SILENCE_NS:
            span = span._replace(first_ns=start_ns)
        if end_ns - span.last_ns > MIN_SILENCE_NS:
            span = span._replace(last_ns=end_ns)
        by_run[run] = span
    return sorted(by_run.values(), key=lambda span: (span.first_ns, span.run))


def _append_run(
    series: Series, span: _RunSpan, closing_totals: dict[str, int], announced_rows: int
) -> None:
    series.runs.append(span.run)
    series.frames += span.rows - span.candidates
    series.duration_s += (span.last_ns - span.first_ns) / 1e9
    expected_rows = max(span.last_frame + 1, announced_rows) - span.first_frame
    series.rows_missed += max(0, expected_rows - span.rows)
    if span.first_frame == 0:
        series.totals.update(_samples_by_rows(span) | closing_totals)
    else:  # the closing count of samples covers more than these rows do
        series.totals.update(closing_totals | _samples_by_rows(span))
    if not closing_totals:
        series.runs_without_totals += 1
    if span.candidates:
        series.totals["search_attempts"] += span.candidates


def _samples_by_rows(span: _RunSpan) -> dict[str, int]:
    """Return the samples received and lost, from the gap before the first frame to the last."""
    received = span.samples - (span.samples_lost - span.samples_lost_before)
    return {"samples": received, "samples_lost": span.samples_lost} if received > 0 else {}


def _candidate_condition(database: Any) -> str:
    """Return the SQL condition for a 5G search's rejected candidates, which are no frames.

    Only telemetry formats 1 and 2 have rows for them.
    """
    is_old_5g = "changes IS NULL AND mode IN ('pbch', 'pdcch')"
    if not database.execute(f"SELECT 1 FROM recorded WHERE {is_old_5g} LIMIT 1").fetchall():
        return "false"
    cell = "concat(run, ' ', sequence)"
    database.execute(f"CREATE TABLE cells AS SELECT DISTINCT {cell} FROM recorded WHERE crc_ok")
    is_candidate = f"NOT crc_ok AND (mode = 'pdcch' OR {cell} NOT IN (FROM cells))"
    return f"coalesce({is_old_5g} AND {is_candidate}, false)"


def _define_recorded(database: Any) -> None:
    """Define the view `recorded`: `stored` without the rows that a second file repeats."""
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
    """Raise `ValueError` with the name of the first file whose rows cannot be read, if any."""
    parquet = checks.optional_module("pyarrow.parquet", "report")
    for file in files:
        try:
            for _ in parquet.ParquetFile(file).iter_batches():
                pass
        except (OSError, ValueError):
            raise ValueError(f"{file} is damaged: move it out of its folder") from None


def name_series(folder: str, found: list[Series]) -> list[str]:
    """Return a name for each series: the folder's, with up to two settings in which they differ."""
    if len(found) == 1:
        return [folder]
    settings = [dict(_leaves(series.description)) for series in found]
    keys = dict.fromkeys([*PREFERRED_KEYS, *(key for each in settings for key in each)])
    differing = [key for key in keys if len({str(each.get(key)) for each in settings}) > 1]
    # The budget stands in the configuration too, under another name.
    shown = [key for key in differing if key != "budget_us"][:2]
    details = [", ".join(f"{key} {each.get(key, 'unset')}" for key in shown) for each in settings]
    if len(set(details)) < len(details):
        return [f"{folder} #{number} {detail}".strip() for number, detail in enumerate(details, 1)]
    return [f"{folder} ({detail})" for detail in details]


def _leaves(tree: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the innermost key and the value of each setting in a tree of dicts and lists."""
    if isinstance(tree, dict):
        for name, value in tree.items():
            yield from _leaves(value, name)
    elif isinstance(tree, list):
        for value in tree:
            yield from _leaves(value, key)
    elif tree is not None:
        yield key, tree


def _read_description(file: Path) -> dict[str, Any]:
    """Return a file's checked description, which is empty in a copy by another program."""
    parquet = checks.optional_module("pyarrow.parquet", "report")
    try:
        with file.open("rb") as stream:
            schema = parquet.read_schema(stream)
        description = dict(json.loads((schema.metadata or {}).get(METADATA_KEY.encode(), "{}")))
    except FileNotFoundError:
        raise
    except (OSError, ValueError, TypeError, RecursionError) as error:
        raise ValueError(f"{file} is damaged, or is not Parquet: {error}") from None
    if description.get("format_version", 1) not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"{file} has format version {description['format_version']!r}, "
            f"and this polarsdr reads only 1 to {FORMAT_VERSION}"
        )
    if missing := [name for name in FIRST_COLUMNS if name not in schema.names]:
        raise ValueError(f"{file} is not a polarsdr recording: it has no column {missing[0]!r}")
    if description.get("budget_us") is not None:
        checks.real(f"the budget in {file}", description["budget_us"], 0)
    return description
