import json
import os
from contextlib import closing

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polarsdr.analysis.names import NAMED_COLUMNS
from polarsdr.analysis.recording import segments
from polarsdr.analysis.recording.columns import COLUMNS, OPTIONAL
from polarsdr.analysis.recording.segments import Segments
from polarsdr.base import saving
from polarsdr.stream.rows import ROW
from tests.analysis.recorded import json_of, plain_rows, record
from tests.support import ROOT

ABOUT = {"run": "first", "decoder": "sc"}


def random_rows(count):
    rng, rows = np.random.default_rng(count), plain_rows(count)
    for name in ROW.names[1:]:
        limit = len(NAMED_COLUMNS.get(name, ())) or {"b": 2}.get(ROW[name].kind, 2**24)
        rows[name] = rng.integers(limit, size=count)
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
        elif name in OPTIONAL:
            expected = [value if value >= 0 else None for value in expected]
        assert table[name].to_pylist() == expected, name


@settings(max_examples=10)
@given(st.lists(st.integers(0, 30), min_size=1, max_size=5), st.sampled_from([20_000, 1 << 30]))
def test_the_folder_holds_all_rows_after_every_save(tmp_path_factory, sizes, roll_bytes):
    folder, rows, saved = tmp_path_factory.mktemp("saves"), random_rows(sum(sizes)), 0
    with pytest.MonkeyPatch.context() as patch, closing(Segments(folder, ABOUT, roll_bytes)) as out:
        patch.setattr(segments, "GROUP_ROWS", 16)
        for size in sizes:
            out.save(rows[saved : saved + size].tobytes())
            saved += size
            assert_holds(pq.read_table(folder), rows[:saved])


def test_every_reader_opens_a_file_of_many_joined_groups(tmp_path, monkeypatch):
    monkeypatch.setattr(segments, "GROUP_ROWS", 10)
    monkeypatch.setattr(segments, "COPY_BYTES", 1000)
    rows = random_rows(200)
    with closing(Segments(tmp_path, ABOUT)) as out:
        for part in np.split(rows, 20):
            out.save(part.tobytes())
    (path,) = tmp_path.iterdir()
    assert pq.read_metadata(path).num_row_groups == 20
    assert_holds(pq.read_table(tmp_path), rows)
    assert_holds(pl.read_parquet(tmp_path).to_arrow(), rows)
    assert pd.read_parquet(tmp_path)["sorts"].tolist() == rows["sorts"].tolist()
    query = f"SELECT sorts FROM '{tmp_path}/*.parquet' WHERE frame = 177 AND run = 'first'"
    assert duckdb.sql(query).fetchall() == [(rows["sorts"][177],)]


def test_slow_rows_share_one_file_and_one_group(tmp_path):
    with closing(Segments(tmp_path, ABOUT)) as out:
        for second in range(20):
            out.save(plain_rows(1, second).tobytes())
    (path,) = tmp_path.iterdir()
    assert (pq.read_metadata(path).num_row_groups, pq.read_metadata(path).num_rows) == (1, 20)


def test_files_roll_over_by_what_was_written(tmp_path):
    with closing(Segments(tmp_path, ABOUT, roll_bytes=40_000)) as out:
        for second in range(20):
            out.save(plain_rows(1, second).tobytes())
    assert 2 <= len(os.listdir(tmp_path)) <= 5
    assert pq.read_table(tmp_path)["frame"].to_pylist() == list(range(20))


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
    assert new.names == [*pq.read_schema(sample).names, *COLUMNS[-4:]], "a new format version"
    assert json.loads(new.metadata[b"polarsdr"])["format_version"] == 3
    assert pq.read_table(tmp_path).num_rows == pq.read_metadata(sample).num_rows + 5
    found = json_of(capsys, "report", tmp_path)["recordings"]
    assert sorted((each["frames"], each["frames_rescued"]) for each in found) == [(5, 0), (200, 0)]
    assert json_of(capsys, "report", sample)["recordings"][0]["long_list_seconds"] == 0


def test_the_manual_lists_every_column():
    manual = (ROOT / "docs/reference/columns.md").read_text()
    assert [name for name in COLUMNS if f"| `{name}` |" not in manual] == []
    numbers = [name for name in ROW.names if name not in NAMED_COLUMNS]
    assert [name for name in numbers if f"| `{name}` | {ROW[name]}" not in manual] == []
