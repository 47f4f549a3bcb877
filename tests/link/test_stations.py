import pytest

from benchmarks import store
from polarsdr.link.message import Reading
from polarsdr.link.stations import LATELY_S, MAX_STATIONS, NEEDED_DB, Origin, Stations


def hear(stations, run, esn0_db, now=0, link_id=None):
    stations.note(Origin(run, 0, link_id, 1), Reading(now, "bpsk-1/2", esn0_db, -20, 0), now)


def test_the_levels_are_those_that_the_benchmark_measured():
    rows = store.load("sensitivity").figures
    for mode, needed_db in NEEDED_DB.items():
        worst_db = max(cells["Es/N0, dB"] for row, cells in rows.items() if mode in row)
        assert needed_db == pytest.approx(worst_db, abs=0.25)  # runs differ by up to 0.15 dB


@pytest.mark.parametrize(("mode", "needed_db"), NEEDED_DB.items())
def test_the_weakest_station_decides_with_3_db_to_spare(mode, needed_db):
    stations = Stations()
    hear(stations, 1, needed_db + 3.1)
    hear(stations, 2, 30)
    assert stations.best_mode(1) == mode
    hear(stations, 1, needed_db + 2.9)
    assert NEEDED_DB[stations.best_mode(1)] < needed_db or mode == "bpsk-1/4"


def test_silence_and_failures_bring_the_robust_mode_and_a_station_is_forgotten():
    stations = Stations()
    hear(stations, 1, 4)
    hear(stations, 2, 30, LATELY_S)
    modes = [stations.best_mode(LATELY_S + later) for later in (0, 1, 31)]
    assert modes == ["bpsk-1/2", "qpsk-3/4", "bpsk-1/4"]
    for expected in ("qpsk-3/4", "qpsk-3/4", "bpsk-1/4"):
        stations.note_failure()
        assert stations.best_mode(LATELY_S + 1) == expected


def test_the_table_is_bounded_and_a_station_that_restarts_keeps_its_row():
    stations = Stations()
    for run in range(2 * MAX_STATIONS):
        hear(stations, run, 10)
    hear(stations, 1000, 10, link_id="A")
    hear(stations, 1001, 10, link_id="A")
    first, second, *_ = table = stations.table()
    assert (first["link_id"], first["messages"], second["link_id"]) == ("A", 2, None)
    assert len(table) == MAX_STATIONS
