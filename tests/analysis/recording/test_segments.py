"""A recording's files: the journal, its recovery, the bytes written, and `--keep`."""

import json
import os
import time
from contextlib import closing
from types import SimpleNamespace

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.suites.recording import bytes_written
from polarsdr.analysis.names import NAMED_COLUMNS
from polarsdr.analysis.recording import journal, segments
from polarsdr.analysis.recording.columns import COLUMNS, OPTIONAL
from polarsdr.analysis.recording.retention import parse_keep
from polarsdr.analysis.recording.segments import Segments
from polarsdr.base import saving
from polarsdr.stream.context import Context
from polarsdr.stream.rows import ROW
from tests.analysis.recorded import json_of, plain_rows, record, refusal
from tests.support import ROOT

DESCRIPTION = {"run": "first", "decoder": "sc"}


def random_rows(count):
    rng, rows = np.random.default_rng(count), plain_rows(count)
    for name in ROW.names[1:]:
        limit = len(NAMED_COLUMNS.get(name, ())) or {"b": 2}.get(ROW[name].kind, 2**24)
        rows[name] = rng.integers(limit, size=count)
    rows["decoder"] = rng.choice([b"", b"scl", b"prune-delta"], count)
    for name in OPTIONAL:
        rows[name][rng.random(count) < 0.3] = np.nan if ROW[name].kind == "f" else -1
    return rows


def assert_holds(table, rows):
    assert table.num_rows == len(rows)
    assert set(table["run"].to_pylist()) <= {"first"}
    for name in ROW.names:
        expected = rows[name].tolist()
        if name in NAMED_COLUMNS:
            expected = [NAMED_COLUMNS[name][value] for value in expected]
        elif name == "decoder":
            expected = [value.decode() or DESCRIPTION[name] for value in expected]
        elif name in OPTIONAL:
            expected = [value if value >= 0 else None for value in expected]
        assert table[name].to_pylist() == expected, name


def kill(writer):
    """Leave the files as the death of the process would."""
    writer._await_housekeeping()
    writer._journal._writer.close()
    writer._journal._reader.close()


def rows_by_reader(folder):
    query = f"SELECT count(*) FROM '{folder}/*.parquet'"
    tables = pq.read_table(folder), pl.read_parquet(folder), pd.read_parquet(folder)
    return {*map(len, tables), duckdb.sql(query).fetchall()[0][0]}


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, time=time.time)
    clock.monotonic = lambda: clock.now
    monkeypatch.setattr(segments, "time", clock)
    return clock


@settings(max_examples=10)
@given(st.lists(st.integers(0, 60), min_size=1, max_size=5), st.booleans())
def test_no_saved_row_is_lost_by_a_close_or_a_kill(tmp_path_factory, sizes, is_killed):
    folder, rows = tmp_path_factory.mktemp("saves"), random_rows(sum(sizes))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(journal, "GROUP_ROWS", 16)
        patch.setattr(segments, "RECORD_ROWS", 40)
        patch.setattr(segments, "MAX_CAPACITY", 50 * ROW.itemsize)
        writer = Segments(folder, DESCRIPTION)
        for part in np.split(rows, np.cumsum(sizes)):
            writer.save(part.tobytes())
        if is_killed:
            kill(writer)
            writer = Segments(folder, DESCRIPTION)
        writer.close()
    assert_holds(pq.read_table(folder), rows)
    assert_holds(pl.read_parquet(folder).to_arrow(), rows)


def test_every_reader_opens_the_folder_at_every_moment(tmp_path, capsys):
    record(tmp_path, plain_rows(7), "earlier")
    writer = Segments(tmp_path, DESCRIPTION)
    writer.save(plain_rows(100).tobytes())

    def reported():
        return sum(each["frames"] for each in json_of(capsys, "report", tmp_path)["recordings"])

    assert (reported(), rows_by_reader(tmp_path)) == (107, {7})
    record(tmp_path, plain_rows(1), "beside")  # which must leave a living run's file alone
    writer.save(plain_rows(20, 100).tobytes())
    kill(writer)
    assert rows_by_reader(tmp_path) == {8}
    assert (reported(), rows_by_reader(tmp_path)) == (128, {128})
    assert len(os.listdir(tmp_path)) == 3


def test_a_power_cut_costs_only_the_rows_from_the_torn_record_on(tmp_path):
    writer = Segments(tmp_path, DESCRIPTION)
    for first in range(0, 30, 10):
        end = writer._journal._start + writer._journal.used
        writer.save(plain_rows(10, first).tobytes())
    kill(writer)
    (path,) = tmp_path.iterdir()
    with path.open("r+b") as file:
        file.seek(end + 30)
        file.write(bytes(20))
    journal.recover(path)
    assert pq.read_table(path)["frame"].to_pylist() == list(range(20))


def test_a_journal_that_cannot_be_read_is_named_and_kept(tmp_path, capsys):
    kill(Segments(tmp_path, DESCRIPTION))
    (path,) = tmp_path.iterdir()
    path.write_bytes(before := path.read_bytes().replace(b"journal 1", b"journal 2"))
    Segments(tmp_path, DESCRIPTION, context := Context()).close()
    assert path.name in "".join(context.shared.warnings) and not context.failed
    assert "newer polarsdr" in refusal(capsys, "report", tmp_path)
    assert path.read_bytes() == before


@pytest.mark.skipif(not os.path.exists("/proc/self/io"), reason="needs Linux's count of writes")
@pytest.mark.parametrize(("period_s", "count", "saves"), [(60, 1, 600), (1, 1, 3700), (1, 9000, 3)])
def test_at_most_400_bytes_are_written_for_a_row(tmp_path, clock, period_s, count, saves):
    parts = [part.tobytes() for part in np.split(random_rows(count * saves), saves)]
    record(tmp_path / "first", plain_rows(1))  # imports write too
    before = bytes_written()
    with closing(Segments(tmp_path, DESCRIPTION)) as writer:
        for part in parts:
            clock.now += period_s
            writer.save(part)
    assert 0 < (bytes_written() - before) / (count * saves) <= 400
    stored = [pq.read_metadata(path).num_rows for path in tmp_path.glob("*.parquet")]
    assert (len(stored), sum(stored)) == (2, count * saves)


def test_keep_bounds_the_size_and_deletes_only_the_oldest_recordings(tmp_path):
    (tmp_path / "mine.parquet").write_bytes(b"kept")
    keep, rows, sizes = parse_keep("4MB"), random_rows(2000), []
    with closing(Segments(tmp_path, DESCRIPTION, keep=keep)) as writer:
        for _ in range(25):
            writer.save(rows.tobytes())
            writer._await_housekeeping()
            rows["frame"] += len(rows)
            sizes.append(sum(path.stat().st_size for path in tmp_path.iterdir()))
    assert 0.75 * keep.bytes < max(sizes) <= keep.bytes
    (tmp_path / "mine.parquet").unlink()
    frames = pq.read_table(tmp_path)["frame"].to_pylist()
    assert frames == list(range(frames[0], 50_000)) and frames[0] > 0


def test_keep_bounds_the_age_even_when_no_rows_come(tmp_path, clock):
    clock.time = lambda: time.time() + clock.now
    for run, days in (("old", 31), ("recent", 20)):
        (path,) = record(tmp_path / run, plain_rows(1), run).iterdir()
        os.utime(path, (0, time.time() - days * 86400))
        path.rename(tmp_path / path.name)
    with closing(Segments(tmp_path, DESCRIPTION, keep=parse_keep("30d"))) as writer:
        writer.save(plain_rows(1).tobytes())
        for days, runs in ((0, {"recent"}), (11, {"first"}), (31, set())):
            clock.now = days * 86400
            writer.save(b"")
            writer._await_housekeeping()
            assert set(pq.read_table(tmp_path)["run"].to_pylist()) == runs
        writer.save(plain_rows(1).tobytes())
        clock.now = 0
    assert pq.read_table(tmp_path).num_rows == 1


@pytest.mark.parametrize("text", ["30", "2G", "30m", "1kB", "0s", "-1d", "", "30d,", "nan"])
def test_keep_refuses_what_could_delete_too_much(text):
    with pytest.raises(ValueError, match="keep must be"):
        parse_keep(text)


def test_keep_takes_an_age_a_size_or_both():
    assert parse_keep("12h, 1.5 GiB") == (12 * 3600, 1.5 * 2**30)
    assert parse_keep("2gb").bytes == 2e9


@pytest.mark.parametrize("nameless", [True, False])
def test_a_failed_replacement_leaves_only_the_old_file(tmp_path, monkeypatch, nameless):
    if not nameless:
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    with saving.replacing(tmp_path / "kept") as file:
        file.write(b"old")
    with pytest.raises(OSError, match="kept"), saving.replacing(tmp_path / "kept") as file:
        file.write(b"half")
        raise OSError(28, "No space left on device")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"kept": b"old"}


def test_new_files_join_a_recording_of_the_first_format(tmp_path, capsys):
    # From: polarsdr run loopback --frames 200 --ebn0 1.5 --budget 50ms --symbol-rate 1M --record
    (sample,) = (ROOT / "tests/analysis/recording/recording-v1").iterdir()
    (tmp_path / sample.name).write_bytes(sample.read_bytes())
    record(tmp_path, plain_rows(5))
    new = pq.read_schema(next(path for path in tmp_path.iterdir() if path.name != sample.name))
    assert new.names == [*pq.read_schema(sample).names, *list(COLUMNS)[-12:]], (
        "a new format version"
    )
    assert json.loads(new.metadata[b"polarsdr"])["format_version"] == 3
    assert pq.read_table(tmp_path).num_rows == pq.read_metadata(sample).num_rows + 5
    found = json_of(capsys, "report", tmp_path)["recordings"]
    assert sorted((each["frames"], each["frames_rescued"]) for each in found) == [(5, 0), (200, 0)]
    assert json_of(capsys, "report", sample)["recordings"][0]["long_list_seconds"] == 0


def test_every_field_of_a_row_is_a_column():
    assert set(COLUMNS) == {"run", *ROW.names}
