"""A report's figures, its refusals, and its page in a real browser."""

import json
import os
import shutil
import signal
import threading
from contextlib import closing

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from polarsdr.analysis.recording import recorded_runs
from polarsdr.analysis.recording.segments import Segments
from polarsdr.analysis.report import figures as figures_module
from polarsdr.analysis.report import page
from polarsdr.analysis.report.answers import answers
from polarsdr.cli import main
from polarsdr.stream.row_layout import Effort, Reason, Status
from tests.analysis.recorded import HOSTILE, json_of, plain_rows, record, refusal
from tests.analysis.report.labels import OVERLAPS
from tests.support import ROOT

FIRST_FORMAT = ROOT / "tests/analysis/recording/recording-v1"


def rows_with_faults():
    """Ten seconds: 50 failures at low SNR, 20 sheds, two gaps, and latencies beyond 2 ms."""
    rng, rows = np.random.default_rng(1), plain_rows(10_000)
    rows["latency_us"] = rng.lognormal(6, 0.7, len(rows))
    rows["sorts"] = rng.integers(0, 300, len(rows))
    failed, shed = rows[2010:2060], rows[7010:7030]
    failed["status"], failed["crc_ok"] = Status.FAILED, False
    failed["esn0_db"], failed["llr_updates"] = -3.1, 80_000
    shed["status"], shed["effort"], shed["reason"] = Status.SHED, Effort.NONE, Reason.OVERLOAD
    shed["crc_ok"], shed["llr_updates"], shed["latency_us"] = False, 0, 1e6
    rows["late"] = (rows["latency_us"] > 2000) & (rows["status"] != Status.SHED)
    rows["samples_lost"][[4000, 9000]] = 1024, 4096
    return rows


def test_the_figures_are_those_of_the_rows(tmp_path, capsys):
    rows = rows_with_faults()
    decoded = rows[rows["status"] != Status.SHED]
    (figures,) = json_of(capsys, "report", record(tmp_path, rows, budget_s=2e-3))["recordings"]
    expected = {"frames": 10_000, "frames_ok": 9930, "frames_failed": 50, "frames_shed": 20}
    expected |= {"samples_lost": 5120, "gaps": 2, "frame_errors": None, "budget_ms": 2}
    expected |= {"deadline_misses": rows["late"].sum(), "duration_s": 9.999, "rows_missed": 0}
    assert {key: figures[key] for key in expected} == expected
    assert figures["means"]["llr_updates"] == pytest.approx(decoded["llr_updates"].mean())

    for row in figures["latency_percentiles"]:
        exact = np.percentile(decoded["latency_us"], row["percent"], method="inverted_cdf") / 1000
        assert row["latency_ms"] == pytest.approx(exact, rel=1.1e-3)
    sorts = figures["distributions"]["sorts"]
    assert sorts["frames"] == np.bincount(decoded["sorts"] // int(sorts["bin_width"])).tolist()

    bad = {
        round(row["start_s"]): row["frames_bad"]
        for row in figures["over_time"]
        if row["frames_bad"]
    }
    assert bad == {2: 50, 7: 20} and sum(row["frames"] for row in figures["over_time"]) == 10_000
    work = [(row["esn0_db"], row["frames"], row["llr_updates"]) for row in figures["against_esn0"]]
    assert work == [(-3, 50, 80_000), (1, 9930, 6072)]
    gaps = [(gap["seconds"], gap["samples_lost"]) for gap in figures["longest_gaps"]]
    assert gaps == [(4, 1024), (9, 4096)]
    shed = {"effort": "none", "reason": "overload", "frames": 20, "frames_bad": 20}
    assert shed in figures["effort"]


@pytest.mark.parametrize(
    ("late", "shed", "answer"), [(0, 0, "Held"), (0, 5, "5.0% shed"), (5, 0, "5.0% late")]
)
def test_the_budget_is_held_only_if_no_frame_is_late(tmp_path, capsys, late, shed, answer):
    rows = plain_rows(100)
    rows["late"][:late], rows["status"][:shed] = True, Status.SHED
    (figures,) = json_of(capsys, "report", record(tmp_path, rows, budget_s=1e-3))["recordings"]
    assert answers(figures)[1][:2] == ("Budget of 1 ms", answer)


def test_late_frames_are_grouped_by_what_held_them_up(tmp_path, capsys):
    rows = plain_rows(100)
    rows["waiting_us"], rows["decoding_us"], rows["publishing_us"] = 50, 30, 20
    rows["decoding_us"][:2], rows["llr_updates"][:2] = (3000, 5000), 80_000
    rows["waiting_us"][2:10], rows["late"][:9], rows["status"][9] = 2500, True, Status.SHED
    (figures,) = json_of(capsys, "report", record(tmp_path, rows, budget_s=2e-3))["recordings"]
    assert [tuple(row.values()) for row in figures["lateness"]] == [
        ("waiting", 7, 2500, 30, 20, 6072),
        ("decoding", 2, 50, 4000, 20, 80_000),
        (None, 90, 50, 30, 20, 6072),
    ]
    assert "a shorter list; 7 spent longest waiting" in answers(figures)[1][2]


def test_a_share_is_never_rounded_to_all_or_nothing():
    shares = [page.percent(part, 3_000_000) for part in (0, 1, 1_500_000, 2_999_999, 3_000_000)]
    assert shares == ["0%", "0.000033%", "50.0%", "99.999967%", "100%"]


def test_runs_are_joined_if_their_settings_agree_and_otherwise_named(tmp_path, capsys):
    folder = tmp_path / "field"
    record(folder, plain_rows(1001), "a", config={"source": {"gain": 10}})
    record(folder, plain_rows(1001, 10**8), "b", config={"source": {"gain": 10}})
    record(folder, plain_rows(100, 10**9)[::2], "c", config={"source": {"gain": 20}})
    joined, other = json_of(capsys, "report", folder)["recordings"]
    assert (joined["name"], joined["runs"], joined["duration_s"]) == (
        "field (gain 10)",
        ["a", "b"],
        2,
    )
    assert (other["name"], other["frames"], other["rows_missed"]) == ("field (gain 20)", 50, 49)


def test_a_save_between_two_queries_changes_nothing(tmp_path, capsys, monkeypatch):
    with closing(Segments(tmp_path, {"run": "live", "decoder": "sc"})) as receiver:
        receiver.save(plain_rows(100).tobytes())

        def save_first(*arguments, query=figures_module._Queries.grouped, **keywords):
            receiver.save(plain_rows(50).tobytes())
            return query(*arguments, **keywords)

        monkeypatch.setattr(figures_module._Queries, "grouped", save_first)
        (figures,) = json_of(capsys, "report", tmp_path)["recordings"]
    assert figures["frames"] == figures["frames_ok"] == figures["effort"][0]["frames"] == 100


def test_ctrl_c_within_a_query_is_no_failure(tmp_path, capsys, monkeypatch):
    def slow(queries, *_):
        threading.Timer(0.05, os.kill, [os.getpid(), signal.SIGTERM]).start()  # acts as Ctrl-C
        for _ in range(1000):
            queries._database.execute("SELECT sum(hash(range)) FROM range(20000000)")

    monkeypatch.setattr(figures_module._Queries, "grouped", slow)
    assert main(["report", str(record(tmp_path, plain_rows(5)))]) == 0
    assert capsys.readouterr() == ("", "")


def test_odd_folder_names_mean_only_themselves(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(recorded_runs, "HELD_FILES", 0)
    names = ["x/run[1]", "y/run[1]", "x/run1", "x/*", "x/sorts=7", "x/it's é"]
    for count, name in enumerate(names, 1):
        record(tmp_path / name, plain_rows(count))
    recordings = json_of(capsys, "report", *(tmp_path / name for name in names))["recordings"]
    found = [(each["name"], each["frames"], each["means"]["sorts"]) for each in recordings]
    assert found == [(name, count, 0) for count, name in enumerate(names, 1)]


def test_the_first_format_still_reads_and_so_does_a_copy_of_it(tmp_path, capsys):
    duckdb.sql(f"COPY (FROM '{FIRST_FORMAT}/*.parquet') TO '{tmp_path}/copy.parquet'")
    (tmp_path / "._copy.parquet").write_bytes(b"what macOS leaves")
    sample, copy = json_of(capsys, "report", FIRST_FORMAT, tmp_path)["recordings"]
    for figures in (sample, copy):
        assert (figures["frames"], figures["frames_ok"], figures["decoder"]) == (
            200,
            191,
            "adaptive",
        )
    assert (sample["budget_ms"], sample["config"]["name"]) == (50, "loopback")


def test_degenerate_recordings_still_make_a_page(tmp_path, capsys):
    shed = plain_rows(3)
    shed["status"], shed["crc_ok"], shed["esn0_db"] = Status.SHED, False, np.inf
    folders = [record(tmp_path / "empty", plain_rows(0)), record(tmp_path / "shed", shed)]
    figures = json_of(capsys, "report", *folders, "--output", tmp_path / "page.html")
    json.dumps(figures, allow_nan=False)
    assert "No frames" in (tmp_path / "page.html").read_text()


def test_wrong_input_is_named(tmp_path, capsys):
    good = record(tmp_path / "all/good", plain_rows(5))
    (part,) = good.iterdir()
    assert "does not exist" in refusal(capsys, "report", tmp_path / "absent")
    assert f"did you mean {good}" in refusal(capsys, "report", tmp_path / "all")

    strange = tmp_path / "strange.parquet"
    strange.write_bytes(part.read_bytes()[:-20])
    assert "strange.parquet is damaged" in refusal(capsys, "report", strange)
    pq.write_table(pa.table({"x": [1]}), strange)
    assert "not a polarsdr recording" in refusal(capsys, "report", strange)
    newer = pq.read_table(part).replace_schema_metadata({"polarsdr": '{"format_version": 99}'})
    pq.write_table(newer, strange)
    assert "format version 99" in refusal(capsys, "report", strange)


def test_the_output_replaces_only_an_earlier_report(tmp_path, capsys):
    folder, output = record(tmp_path / "empty", plain_rows(0)), tmp_path / "thesis.html"
    (part,) = folder.iterdir()
    assert "is an input" in refusal(capsys, "report", folder, "--output", part, "--overwrite")
    assert "does not exist" in refusal(capsys, "report", folder, "--output", tmp_path / "no/a.html")
    output.write_text("years of work")
    assert "exists already" in refusal(capsys, "report", folder, "--output", output)
    assert output.read_text() == "years of work"
    for more in (["--overwrite"], []):
        assert main(["report", str(folder), "--output", str(output), *more]) == 0


def test_the_page_in_a_browser(tmp_path, capsys, open_page):
    config = {"name": f"</pre></style>{HOSTILE}"}
    rows = rows_with_faults()
    rows["decoding_us"] = 30
    folder = record(tmp_path / HOSTILE, rows, HOSTILE, HOSTILE, 2e-3, config)
    sweep = shutil.copytree(ROOT / "tests/analysis/sweep/sweep-v1", tmp_path / "<b>sweep")
    output = tmp_path / "page.html"
    figures = json_of(capsys, "report", folder, FIRST_FORMAT, sweep, "--output", output)
    assert "http" not in output.read_text().replace("http-equiv", "")
    with open_page(output.as_uri()) as tab:
        late = page.percent(figures["recordings"][0]["deadline_misses"], 10_000)
        tiles = tab.locator(".tile strong")
        good, budget, cost = tiles.all_inner_texts()[:3]
        assert (good, budget) == ("99.30%", f"0.20% shed, {late} late")
        assert (
            cost.endswith(" µs") and "6,442 LLR updates" in tab.locator(".tile").nth(2).inner_text()
        )
        assert tiles.last.bounding_box()["y"] < 760
        assert tab.locator("img, script, b").count() == 0
        assert tab.locator(".answers .label").first.inner_text().strip() == HOSTILE
        assert json.loads(tab.locator("pre").first.text_content())["config"] == config
        titles = set(tab.locator("figure:has(svg path) h3").all_inner_texts())
        assert titles >= {"Frame error rate", "Signal-to-noise ratio", "Latency percentiles"}
        assert titles >= {"Sorts", "LLR updates against SNR", "Gaps", "Shed frames"}
        assert tab.locator("figure").evaluate_all(OVERLAPS) == []
        assert titles >= {"Bit error rate", "Late frames"}
        assert tab.locator("td").first.inner_text().startswith("Late, longest")
        tab.set_viewport_size({"width": 390, "height": 800})
        assert tab.evaluate("document.documentElement.scrollWidth") <= 390
