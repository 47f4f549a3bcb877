"""Every state that a run can have ended in, and how a report tells it from the others."""

from contextlib import closing

import numpy as np
import pyarrow.parquet as pq
import pytest
from matplotlib.figure import Figure

from polarsdr.analysis.names import Mode
from polarsdr.analysis.recording.saver import describe_run
from polarsdr.analysis.recording.segments import Segments
from polarsdr.analysis.report import run_charts
from polarsdr.analysis.report.answers import answers
from polarsdr.stream.row_layout import Effort, Status
from tests.analysis.recorded import json_of, plain_rows
from tests.analysis.report.labels import OVERLAPS


def rows_with(count=100, first=0, **columns):
    rows = plain_rows(count, first)
    rows["sample_index"] = 1000 * rows["frame"]
    for name, value in columns.items():
        rows[name] = value
    rows["crc_ok"] = rows["status"] == Status.OK
    return rows


def saved(folder, rows, budget_s=None, has_crc=True, **totals):
    folder.mkdir()
    more = {"has_crc": has_crc, "totals": totals}
    with closing(Segments(folder, describe_run("a", "sc", budget_s, None, more))) as segments:
        segments.save(rows.tobytes())
    return folder


def some(value, count, usual=0):
    return [value] * count + [usual] * (100 - count)


GOOD, NONE = rows_with(), rows_with(0)
GAPPY = rows_with(sample_index=10_000 * np.arange(100), samples_lost=some(0, 1, 9000))
LOSSY = {"samples": 90, "samples_lost": 910}
# The rows, what else was recorded, and the report's first answer with its colour.
STATES = {
    "all good": (GOOD, {}, "100%", "good"),
    "some fail": (rows_with(status=some(Status.FAILED, 5)), {}, "95.0%", "fair"),
    "most shed": (rows_with(status=some(Status.SHED, 80)), {}, "20.0%", "bad"),
    "no CRC": (GOOD, {"has_crc": False}, "Unknown", "fair"),
    "no frames": (NONE, {}, "No frames", "bad"),
    "only lost samples": (NONE, LOSSY, "Nothing", "bad"),
    "samples lost": (GOOD, LOSSY, "9.0% of the signal", "bad"),
    "samples lost, and killed": (GAPPY, {}, "10.0% of the signal", "bad"),
    "lost and unchecked": (GOOD, LOSSY | {"has_crc": False}, "At most 9.0% of the signal", "bad"),
    "a link that was killed": (rows_with(mode=Mode.QPSK_1_2), {}, "100%", ""),
    "all messages": (GOOD, {"messages_complete": 9}, "9 of 9 messages", "good"),
    "a file lost": (GOOD, {"messages_incomplete": 1}, "0 of 1 message", "bad"),
    "dropped": (GOOD, {"messages_complete": 9, "messages_dropped": 4}, "5 of 9 messages", "bad"),
    "another's": (GOOD, {"messages_foreign": 9}, "No messages", "bad"),
    "messages of few samples": (
        GOOD,
        LOSSY | {"messages_complete": 2},
        "2 of 2 messages, from 9.0% of the samples",
        "bad",
    ),
}


@pytest.mark.parametrize("state", STATES)
def test_the_first_answer_is_what_was_delivered_of_what_there_was(tmp_path, capsys, state):
    rows, more, *expected = STATES[state]
    (figures,) = json_of(capsys, "report", saved(tmp_path / "run", rows, **more))["recordings"]
    (_, answer, _, severity), *others = answers(figures)
    assert [answer, severity] == expected
    assert severity in ("good", "") or all(other[3] != "good" for other in others)
    assert [each[2:] for each in STATES.values()].count((answer, severity)) == 1


def listening(folder, run, rows, start_s, end_s, **totals):
    """Save a run that listened between these times, counted from `plain_rows`' first."""
    listened = {"from": 1_700_000_000 + start_s, "until": 1_700_000_000 + end_s}
    more = {"totals": {"samples": 1000} | totals, "listened": listened}
    with closing(Segments(folder, describe_run(run, "sc", None, totals or None, more))) as segments:
        segments.save(rows.tobytes())


@pytest.mark.parametrize(
    ("first", "start_s", "end_s", "duration_s", "detail"),
    [
        (0, -0.5, 0.5, 0.099, "heard until the end"),
        (0, -5, 0.5, 5.099, "heard until the end"),
        (0, -5, 20, 25, "cell 7 was not heard in the last 19.9 s"),
        (100, -5, 0.5, 0.099, "heard until the end"),  # its first rows were deleted
    ],
)
def test_the_silence_around_the_frames_is_part_of_a_run(
    tmp_path, capsys, first, start_s, end_s, duration_s, detail
):
    listening(tmp_path, "a", rows_with(first=first, mode=Mode.PBCH, sequence=7), start_s, end_s)
    (figures,) = json_of(capsys, "report", tmp_path)["recordings"]
    assert figures["duration_s"] == pytest.approx(duration_s)
    assert answers(figures)[1][:3] == ("Cells", "PCI 7", detail)
    assert (figures["over_time"][-1]["frames"] == 0) == (end_s == 20)
    charts, axes = run_charts.RecordingCharts([figures]), Figure().subplots()
    charts._esn0(axes)
    axes.autoscale_view()
    assert axes.get_xlim()[1] * charts._unit_s >= duration_s


def test_a_run_without_frames_counts_beside_the_others(tmp_path, capsys):
    listening(tmp_path, "a", GOOD, 0, 0.1)
    listening(tmp_path, "b", NONE, 10, 70)
    listening(tmp_path, "c", NONE, 80, 90, samples_lost=5)
    joined, other = json_of(capsys, "report", tmp_path, "--output", tmp_path / "a.html")[
        "recordings"
    ]
    assert (joined["runs"], joined["duration_s"]) == (["a", "b"], pytest.approx(60.099))
    assert (other["runs"], answers(other)[0].answer) == (["c"], "Nothing")


def test_a_run_that_did_not_end_says_so(tmp_path, capsys):
    for name, totals in (("killed", {}), ("ended", {"samples": 9})):
        (figures,) = json_of(capsys, "report", saved(tmp_path / name, GOOD, **totals))["recordings"]
        assert ("killed" in answers(figures)[0].detail) == (name == "killed")


def test_good_frames_without_a_message_are_no_success(tmp_path, capsys):
    folder = saved(tmp_path / "run", GOOD, messages_complete=0)
    first = answers(json_of(capsys, "report", folder)["recordings"][0])[0]
    assert (first.answer, first.severity) == ("No messages", "bad")
    assert "--link-id" not in first.detail


@pytest.mark.parametrize(("failed", "answer"), [(0, "Held"), (1, "50.0% cut short")])
def test_a_shorter_list_is_a_fault_only_if_a_frame_failed_with_it(tmp_path, capsys, failed, answer):
    rows = rows_with(effort=some(Effort.REDUCED, 50), status=some(Status.FAILED, failed))
    (figures,) = json_of(capsys, "report", saved(tmp_path / "run", rows, 1e-3))["recordings"]
    assert answers(figures)[1][1] == answer


def test_the_guesses_in_an_older_5g_recording_are_no_frames(tmp_path, capsys):
    rows = rows_with(mode=Mode.PBCH, sequence=7, status=some(Status.FAILED, 81), esn0_db=15)
    rows["sequence"][:70], rows["mode"][70:80], rows["esn0_db"][:81] = (
        range(70, 140),
        Mode.PDCCH,
        -9,
    )
    (file,) = saved(tmp_path / "run", rows).iterdir()
    pq.write_table(pq.read_table(file).drop_columns(["changes", "beam"]), file)
    (figures,) = json_of(capsys, "report", file)["recordings"]
    assert (figures["frames"], figures["frames_failed"], figures["rows_missed"]) == (20, 1, 0)
    assert "80 candidates" in answers(figures)[0][2]
    assert [(cell["pci"], cell["snr_db"]) for cell in figures["cells"]] == [(7, 15)]


def test_a_line_breaks_only_at_a_real_pause_and_is_never_a_dot():
    times, values = np.arange(5.0), np.array([1, np.nan, np.nan, 2, np.nan])
    assert np.isnan(run_charts._polyline(times, values, 1e-3, 1e-3)[1]).sum() == 1
    x, y = run_charts._polyline(times, values, 1, 1)
    assert np.isnan(y).sum() == 2 and x[:3].tolist() == [-0.5, 0, 0.5]


def test_short_and_equal_runs_changes_cells_and_print(tmp_path, capsys, open_page):
    changed = rows_with(changes=[0] * 30 + [1] + [2] * 69, budget_us=some(np.nan, 31, 2000))
    changed["gain_db"], changed["frequency_hz"] = some(20, 30, 30.1), some(1e8, 30, 433.92e6)
    cells = rows_with(mode=Mode.PBCH, sequence=[7, 8] * 50, esn0_db=[15, 3] * 50)
    folders = saved(tmp_path / "changed", changed), saved(tmp_path / "cells", cells)
    json_of(capsys, "report", *folders, "--output", tmp_path / "page.html")
    with open_page((tmp_path / "page.html").as_uri()) as tab:
        assert tab.locator(".changes td").all_inner_texts()[1:4] == [
            "1",
            "30 ms",
            "frequency 433.92 MHz, gain 30.1 dB",
        ]
        assert "Budget of 2 ms" in tab.locator(".answers").first.inner_text()
        errors = tab.locator("figure", has_text="Frame error rate")
        assert errors.locator("[id=change]").count() == 2
        assert errors.locator("[role=img] path[style*='#d55e00'][style*=dasharray]").count() == 1
        assert "cell 8, beam 0" in tab.locator("figure", has_text="each cell").text_content()
        assert tab.locator("figure").evaluate_all(OVERLAPS) == []
        assert errors.locator(".key").is_hidden()
        tab.emulate_media(media="print")
        assert errors.locator(".key").inner_text().split() == ["changed", "cells"]
