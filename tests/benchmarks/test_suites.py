"""Each benchmark runs at its quick size, and does real work. Speeds are never judged here."""

import itertools
import math
import sys

import numpy as np
import pytest

from benchmarks import definition, store
from benchmarks.air import FORMAT_0, Air, Bursts, FrameKind
from benchmarks.definition import Timed
from benchmarks.suites import all_benchmarks
from benchmarks.suites.link_losses import level_at_target
from tests.radios import load_test_radio

# These benchmarks' further rows run the same code with other values.
FIRST_ROWS = dict.fromkeys(
    ("sensitivity", "designs", "streams", "deadlines", "load_curves", "nr_codes", "shared_channel"),
    1,
) | {
    "real_air": 6,
    "repair_code": 2,
    "fixed_point_errors": 1,
    "cell_sensitivity": 1,
    "cell_tracking": 1,
    "throughput": 1,
    "other_decoders": 1,
    "long_list_cost": 1,
}  # What must hold of a first row on any machine, under any load.
CHECKS = {
    "bpsk": lambda row: row["lost, %"] < 20,
    "false_cells": lambda row: row["cells and DCIs"] == 0,
    "memory": lambda row: 20 < row["MB"] < 200,
    "modem_round_trip": lambda row: (
        row["ms"] == math.inf or 8 < row["ms"] - row["above airtime"] < 10
    ),
    "overload": lambda row: 0 <= row["on time, %"] <= 100,
    "real_air": lambda row: set(row.values()) == {0},
    "recording_bytes": lambda row: 10 < row["kept"] < row["bytes written"] <= 400,
    "sensitivity": lambda row: -1.5 < row["Es/N0, dB"] < 0.5,
    "shared_channel": lambda row: 0 <= row["lost"] <= 40,
    "streams": lambda row: 32 * 8 * 2 < row["symbols a packet"] < 700 and not row["lost to fades"],
}


@pytest.fixture(autouse=True)
def temporary_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def measured(cell):
    if not isinstance(cell, Timed):
        return cell
    return cell.figure(cell.sample())


@pytest.mark.parametrize("name", all_benchmarks())
def test_a_benchmark_gives_the_columns_that_are_stored(name, monkeypatch):
    if name in ("modem_round_trip", "shared_channel"):
        load_test_radio()
    if name in ("recording_bytes", "memory") and sys.platform != "linux":
        pytest.skip("needs Linux's /proc")
    monkeypatch.setattr(definition, "_LEAST_SAMPLE_S", 0)
    rows = itertools.islice(all_benchmarks()[name].measure(True), FIRST_ROWS.get(name))
    values = [{column: measured(cell) for column, cell in cells.items()} for _, cells in rows]
    assert values
    for row, stored in zip(values, store.load(name).figures.values(), strict=False):
        assert own_columns(row) == own_columns(stored)
        assert all(np.asarray(value).dtype.kind in "if" for value in row.values())
    assert name not in CHECKS or CHECKS[name](values[0]), values[0]


def own_columns(row):
    """Without those of other packages, which need not be installed."""
    return [column for column in row if not column.startswith("library")]


@pytest.mark.parametrize(
    ("kind", "burst_frames"),
    [
        (FrameKind(FORMAT_0, 1024), 5),
        (FrameKind("qpsk-1/2", 4096), 5),
        (FrameKind("bpsk-1/4", 512), 1),
    ],
)
def test_bursts_hold_as_many_frames_as_are_counted(kind, burst_frames):
    bursts = Bursts(kind, Air(burst_frames=burst_frames), 10)
    assert (bursts.frames, bursts.lost(15), bursts.lost(-15)) == (10, 0, 10)


@pytest.mark.parametrize("start_db", [-2, 0.5, 3])
def test_the_search_finds_the_level_of_one_percent(start_db):
    assert level_at_target(lambda db: 0.01 * 100 ** (0.6 - db), start_db) == pytest.approx(0.6)


def test_the_search_gives_up_on_an_error_floor():
    with pytest.raises(RuntimeError, match="does not cross"):
        level_at_target(lambda db: 0.02, 0)


def test_a_sample_is_the_time_of_one_item(monkeypatch):
    clock = []
    monkeypatch.setattr(definition.time, "process_time", lambda: sum(clock))
    assert definition.cpu_seconds(lambda: clock.append(0.003), 10)() == pytest.approx(0.0003)
    assert len(clock) == 8
