"""A recording's figures. Every query aggregates into bins, so memory does not grow with rows."""

import math
import os
from collections.abc import Sequence
from contextlib import ExitStack
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from polarsdr.analysis.fields import has_crc
from polarsdr.analysis.recording.recorded_runs import (
    Series,
    name_damaged_file,
    name_series,
    open_rows,
)
from polarsdr.base import checks
from polarsdr.decoders.result import COUNTERS
from polarsdr.stream.rows import SETTING_COLUMNS

PERCENTILES = (10, 25, 50, 75, 90, 95, 99, 99.5, 99.9, 99.99, 99.999, 99.9999, 100)
DISTRIBUTED_COUNTERS = ("mean_paths", "sorts", "llr_updates")
LATENCY_PARTS = ("waiting_us", "decoding_us", "publishing_us")
HISTOGRAM_BINS = 80
MIN_TIME_BINS, MAX_TIME_BINS = 10, 120
FRAMES_PER_TIME_BIN = 100  # enough for an error rate in steps of 1%
ESN0_BIN_DB = 0.25
LISTED_GAPS, LISTED_CHANGES, PLOTTED_CELLS = 10, 100, 9
# The decoder's time needs a sort, so it is taken from about this many frames, in blocks.
TIMED_FRAMES, TIMED_BLOCK_FRAMES = 1 << 20, 1 << 16
_MAX_THREADS, _MEMORY_LIMIT = 4, "400MB"  # DuckDB's: a report may run beside a receiver

# SQL that several queries share.
DECODED = "status <> 'shed'"
BAD = "count(*) FILTER (NOT crc_ok OR bit_errors > 0)"
SHED = "count(*) FILTER (status = 'shed')"
LATE = "count(*) FILTER (late)"

Figures = dict[str, Any]


def read_figures(files: list[Path], name: str) -> list[Figures]:
    """Return the figures of each series of runs in `files`, as `report --json` prints them.

    Each has the keys of `_describe`, and if it has frames, these too:

        frames_ok, frames_failed, ...   counts, as in a run's summary
        frames_right                    frames that passed their CRC, and are not known to be wrong
        frames_reduced                  frames that the budget gave a shorter list
        decode_us, means                the decoder's time a frame; the mean of each counter
        latency_ms, lateness            percentiles; late frames by their latency's longest part
        latency_percentiles, distributions, over_time, against_esn0   the charts' data
        effort                          frames by effort and reason
        gaps, longest_gaps              the number of gaps in the samples, and the ten longest
        changes, first_changes          the number of changes by `set`, and the first hundred
        cells                           each beam of each 5G cell

    Latency and work leave out shed frames. Percentiles are at most 0.1% too high.
    """
    duckdb = checks.optional_module("duckdb", "report")
    settings = {
        "memory_limit": _MEMORY_LIMIT,
        "threads": min(_MAX_THREADS, os.cpu_count() or 1),
        "temp_directory": "",
        "preserve_insertion_order": False,
        "autoinstall_known_extensions": False,
    }
    try:
        with ExitStack() as stack, duckdb.connect(config=settings) as database:
            database.execute("SET enable_progress_bar = false")
            found = open_rows(database, files, stack)
            figures = list(map(_describe, found, name_series(name, found)))
            if any(series.frames for series in found):
                _add_figures(_Queries(database, found), figures)
    except RuntimeError as error:
        if str(error) == "Query interrupted":  # what DuckDB makes of Ctrl-C
            raise KeyboardInterrupt from None
        raise
    except (duckdb.Error, UnicodeDecodeError) as error:
        name_damaged_file(files)
        raise ValueError(f"cannot read {name}: {str(error).splitlines()[0]}") from None
    return figures


def budgets_ms(recording: Figures) -> list[float]:
    """Return the frames' budgets, the shortest first. Older rows leave it to the description."""
    if recording["budgets_ms"]:
        return recording["budgets_ms"]
    return [recording["budget_ms"]] if recording["budget_ms"] else []


def _describe(series: Series, name: str) -> Figures:
    description, started = series.description, None
    if series.started_ns is not None:
        started = datetime.fromtimestamp(series.started_ns // 10**9, UTC).isoformat()
    budget_us = description.get("budget_us")
    return {
        "name": name,
        "runs": series.runs,
        "started": started,
        "duration_s": series.duration_s,
        **{
            key: description.get(key)
            for key in ("decoder", "software_version", "cpu", "isa", "config")
        },
        "budget_ms": budget_us / 1000 if budget_us else None,
        "has_crc": has_crc(description),
        "frames": series.frames,
        "rows_missed": series.rows_missed,
        "totals": dict(series.totals),
        "runs_without_totals": series.runs_without_totals,
    }


class _Queries:
    """Aggregations of the view `frames`, each with a result for every series."""

    def __init__(self, database: Any, series: Sequence[Series]) -> None:
        self.series = series
        self._database = database

    def grouped(
        self, columns: dict[str, str], by: str = "0", where: str = "true"
    ) -> list[list[Figures]]:
        """Return for each series a row of the SQL `columns` for each value of `by`, as "bin"."""
        rows = self._database.execute(
            f"SELECT series, {by} AS bin, {', '.join(columns.values())} "
            f"FROM frames WHERE {where} GROUP BY series, bin ORDER BY bin"
        ).fetchall()
        groups: list[list[Figures]] = [[] for _ in self.series]
        for series, *values in rows:
            groups[series].append(dict(zip(["bin", *columns], map(_finite, values), strict=True)))
        return groups

    def batch_times(self) -> dict[int, float]:
        """Return each series' decoding time for a frame in µs, by the series' index."""
        stride = max(series.frames for series in self.series) // TIMED_FRAMES + 1
        return dict(
            self._database.execute(
                "SELECT series, sum(decoding_us) FILTER (decoding_us <> earlier) / count(*) FROM ("
                "SELECT series, decoding_us, lag(decoding_us, 1, 0) OVER (PARTITION BY run "
                f"ORDER BY frame) AS earlier FROM frames WHERE {DECODED} AND isfinite(decoding_us) "
                f"AND frame // {TIMED_BLOCK_FRAMES} % {stride} = 0) GROUP BY series"
            ).fetchall()
        )

    def value_counts(self, column: str) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return each series' ascending values in decoded frames, to 0.1%, and their counts."""
        groups = self.grouped(
            {"value": f"max({column})", "count": "count(*)"},
            by=f"floor(1000 * ln(greatest({column}, 1e-3)))",
            where=f"{DECODED} AND isfinite({column})",
        )
        return [
            (np.array([row["value"] for row in rows]), np.array([row["count"] for row in rows]))
            for rows in groups
        ]


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not np.isfinite(value) else value


def _add_figures(queries: _Queries, figures: list[Figures]) -> None:
    for part in (
        *(_totals, _latency, _lateness, _distributions, _over_time, _against_esn0),
        *(_effort, _gaps, _changes, _cells),
    ):
        for each, more in zip(figures, part(queries), strict=True):
            if each["frames"]:
                each.update(more)


def _totals(queries: _Queries) -> list[Figures]:
    counts = {
        "frames_ok": "count(*) FILTER (status = 'ok')",
        "frames_failed": "count(*) FILTER (status = 'failed')",
        "frames_shed": SHED,
        "frames_reduced": "count(*) FILTER (effort IN ('reduced', 'cheap'))",
        "frames_reduced_failed": "count(*) FILTER (effort IN ('reduced', 'cheap') AND NOT crc_ok)",
        "frames_long_list": "count(*) FILTER (long_list_us > 0)",
        "frames_rescued": "count(*) FILTER (long_list_us > 0 AND crc_ok)",
        "long_list_seconds": "coalesce(sum(long_list_us) FILTER (isfinite(long_list_us)), 0) / 1e6",
        "frames_right": f"count(*) - {BAD}",
        "frame_errors": "sum((bit_errors > 0)::INT)",
        "deadline_misses": LATE,
        "samples_lost": "sum(samples_lost)",
        "gaps": "count(*) FILTER (samples_lost > 0)",
        "frames_of_link": "count(*) FILTER (mode NOT IN ('none', 'pbch', 'pdcch'))",
        "esn0_db": "avg(esn0_db) FILTER (isfinite(esn0_db))",
        "list_size": "max(list_size)",
    }
    means = {
        name: f"avg({name}) FILTER ({DECODED})"
        for name in (*(COUNTERS.names or ()), *LATENCY_PARTS)
    }
    # The frames of a batch share its time, so the batches' times are added up once each.
    decoding = queries.batch_times()
    results: list[Figures] = [{} for _ in queries.series]
    for index, rows in enumerate(queries.grouped(counts | means)):
        if not rows:
            continue
        series, row = queries.series[index], rows[0]
        results[index] = {
            "decode_us": decoding.get(index),
            **{name: row[name] for name in counts},
            "frames_per_second": series.frames / series.duration_s if series.duration_s else None,
            "means": {name: row[name] for name in means},
        }
    return results


def _percentiles(values: np.ndarray, counts: np.ndarray, percents: Sequence[float]) -> list[Any]:
    if not len(values):
        return [None] * len(percents)
    ranks = np.ceil(np.round(np.array(percents) / 100 * counts.sum(), 6))
    return values[counts.cumsum().searchsorted(ranks)].tolist()


def _main_percentiles(values: np.ndarray, counts: np.ndarray) -> Figures:
    return dict(
        zip(("p50", "p99", "max"), _percentiles(values, counts, (50, 99, 100)), strict=True)
    )


def _latency(queries: _Queries) -> list[Figures]:
    results = []
    for microseconds, counts in queries.value_counts("latency_us"):
        # A percentile needs a frame beyond it. The threshold of 100 allows for rounding.
        percents = [p for p in PERCENTILES if p == 100 or counts.sum() * (100 - p) > 99.99]
        values = microseconds / 1000
        curve = zip(percents, _percentiles(values, counts, percents), strict=True)
        results.append(
            {
                "latency_ms": _main_percentiles(values, counts),
                "latency_percentiles": [{"percent": p, "latency_ms": value} for p, value in curve],
            }
        )
    return results


def _lateness(queries: _Queries) -> list[Figures]:
    """Group late frames by their latency's longest part, commonest first, then those on time."""
    longest = f"greatest({', '.join(LATENCY_PARTS)})"
    cases = [f"WHEN {part} = {longest} THEN '{part.removesuffix('_us')}'" for part in LATENCY_PARTS]
    columns = {"frames": "count(*)"}
    columns |= {name: f"avg({name})" for name in (*LATENCY_PARTS, "llr_updates")}
    results = []
    for rows in queries.grouped(
        columns, f"CASE WHEN NOT late THEN NULL {' '.join(cases)} END", DECODED
    ):
        rows.sort(key=lambda row: (row["bin"] is None, -row["frames"]))
        results.append({"lateness": [{"longest_part": row.pop("bin"), **row} for row in rows]})
    return results


def _distributions(queries: _Queries) -> list[Figures]:
    results: list[Figures] = [{"distributions": {}} for _ in queries.series]
    for name in DISTRIBUTED_COUNTERS:
        for result, (values, counts) in zip(results, queries.value_counts(name), strict=True):
            top = max(values.max(initial=0), 1)
            # A power of two, so that any two histograms can be brought to the same bins.
            width = 2.0 ** math.ceil(math.log2(top / HISTOGRAM_BINS))
            if COUNTERS[name].kind == "i":
                width = max(width, 1)
            bins = np.floor(values / width).clip(0).astype(np.intp)
            frames = np.bincount(bins, counts).astype(np.int64).tolist()
            histogram = {"bin_width": width, "frames": frames}
            result["distributions"][name] = _main_percentiles(values, counts) | histogram
    return results


def _time_bins(all_series: Sequence[Series]) -> tuple[list[int], list[float], str]:
    """Return each series' number of bins and their width in seconds, and SQL for a row's bin."""
    counts = [
        min(MAX_TIME_BINS, max(series.frames // FRAMES_PER_TIME_BIN, MIN_TIME_BINS))
        for series in all_series
    ]
    widths = [
        max(series.duration_s, 1e-3) / count
        for series, count in zip(all_series, counts, strict=True)
    ]
    width, count = (f"({numbers}::DOUBLE[])[series + 1]" for numbers in (widths, counts))
    return counts, widths, f"least(floor(seconds / {width}), {count} - 1)::INT"


def _over_time(queries: _Queries) -> list[Figures]:
    counts, widths, time_bin = _time_bins(queries.series)
    sums = {
        "frames": "count(*)",
        "frames_bad": BAD,
        "frames_shed": SHED,
        "deadline_misses": LATE,
        "samples_lost": "sum(samples_lost)",
    }
    levels = {
        "esn0_db": "avg(esn0_db) FILTER (isfinite(esn0_db))",
        "min_esn0_db": "min(esn0_db)",
        "max_esn0_db": "max(esn0_db)",
        "latency_ms": f"avg(latency_us) FILTER ({DECODED}) / 1000",
        "max_latency_ms": f"max(latency_us) FILTER ({DECODED}) / 1000",
    }
    groups = queries.grouped(sums | levels, time_bin)
    empty = dict.fromkeys(sums, 0) | dict.fromkeys(levels)
    results = []
    for rows, bins, bin_s in zip(groups, counts, widths, strict=True):
        filled = {row.pop("bin"): row for row in rows}
        timeline = [{"start_s": index * bin_s, **filled.get(index, empty)} for index in range(bins)]
        results.append({"time_bin_s": bin_s, "over_time": timeline})
    return results


def _against_esn0(queries: _Queries) -> list[Figures]:
    columns = {"frames": "count(*)", "frames_bad": BAD}
    columns |= {name: f"avg({name})" for name in DISTRIBUTED_COUNTERS}
    by = f"round(esn0_db / {ESN0_BIN_DB}) * {ESN0_BIN_DB}"
    groups = queries.grouped(columns, by, f"{DECODED} AND abs(esn0_db) <= 100")
    return [
        {"against_esn0": [{"esn0_db": row.pop("bin"), **row} for row in rows]} for rows in groups
    ]


def _effort(queries: _Queries) -> list[Figures]:
    return [
        {"effort": [{**row.pop("bin"), **row} for row in rows]}
        for rows in queries.grouped(
            {"frames": "count(*)", "frames_bad": BAD}, "{'effort': effort, 'reason': reason}"
        )
    ]


def _gaps(queries: _Queries) -> list[Figures]:
    """List the longest few gaps, in the order of their times."""
    gap = "{'samples_lost': samples_lost, 'seconds': seconds, 'run': run, 'frame': frame}"
    groups = queries.grouped({"gaps": f"max({gap}, {LISTED_GAPS})"}, where="samples_lost > 0")
    return [
        {"longest_gaps": sorted(rows[0]["gaps"], key=lambda gap: gap["seconds"]) if rows else []}
        for rows in groups
    ]


def _changes(queries: _Queries) -> list[Figures]:
    """List the changes made with `set`, each with the settings that differ from before."""
    settings = (*SETTING_COLUMNS, "decoder")
    columns = {"seconds": "min(seconds)", "frame": "min(frame)"}
    columns |= {name: f"any_value({name})" for name in settings}
    results = []
    for rows in queries.grouped(columns, "{'run': run, 'n': changes}", "changes IS NOT NULL"):
        changes: list[Figures] = [
            {"seconds": row["seconds"], "run": row["bin"]["run"], "frame": row["frame"]}
            | {"settings": {name: row[name] for name in settings if row[name] != before[name]}}
            for before, row in pairwise(rows)
            if row["bin"]["run"] == before["bin"]["run"]
        ]
        changes.sort(key=lambda change: change["seconds"])
        budgets = sorted({row["budget_us"] / 1000 for row in rows if row["budget_us"]})
        results.append(
            {
                "changes": len(changes),
                "first_changes": changes[:LISTED_CHANGES],
                "budgets_ms": budgets,
            }
        )
    return results


def _cells(queries: _Queries) -> list[Figures]:
    """List each 5G cell's beams, the most often heard first, with their good blocks' SNR."""
    counts, _, time_bin = _time_bins(queries.series)
    is_block, key = "mode = 'pbch' AND sequence IS NOT NULL", "'pci': sequence, 'beam': beam"
    snr = {"snr_db": "avg(esn0_db) FILTER (crc_ok AND isfinite(esn0_db))"}
    columns = {"blocks": "count(*) FILTER (crc_ok)", "blocks_failed": BAD}
    columns |= {"last_heard_s": "max(seconds) FILTER (crc_ok)", **snr}
    beams = queries.grouped(columns, f"{{{key}}}", is_block)
    curves = queries.grouped(snr, f"{{{key}, 'at': {time_bin}}}", is_block)
    results = []
    for rows, points, count in zip(beams, curves, counts, strict=True):
        snrs = {tuple(point["bin"].values()): point["snr_db"] for point in points}
        cells = [{**row.pop("bin"), **row} for row in sorted(rows, key=lambda row: -row["blocks"])]
        for cell in cells[:PLOTTED_CELLS]:
            cell["over_time"] = [snrs.get((cell["pci"], cell["beam"], at)) for at in range(count)]
        results.append({"cells": cells})
    return results
