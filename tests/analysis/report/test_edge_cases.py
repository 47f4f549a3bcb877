"""A report on copied, damaged, overloaded and unchecked recordings."""

import shutil

import numpy as np
import pytest

from polarsdr.cli import main
from polarsdr.stream.row_layout import Effort, Status
from tests.analysis.recorded import json_of, plain_rows, record, refusal


def test_a_copied_file_counts_once(tmp_path, capsys):
    folder = record(tmp_path / "runs", plain_rows(100))
    shutil.copy(next(folder.iterdir()), folder / "copy.parquet")
    record(folder, plain_rows(150))
    with pytest.warns(UserWarning, match="count once"):
        assert json_of(capsys, "report", folder)["recordings"][0]["frames"] == 150


def test_a_damaged_file_is_named(tmp_path, capsys):
    folder = record(record(tmp_path / "runs", plain_rows(100)), plain_rows(5000), run="second")
    damaged = max(folder.iterdir(), key=lambda path: path.stat().st_size)
    with damaged.open("r+b") as file:
        file.seek(4)
        file.write(b"\xff" * 600)
    assert f"{damaged.name} is damaged" in refusal(capsys, "report", folder)


def test_a_report_is_not_written_under_another_formats_name(tmp_path, capsys):
    folder = record(tmp_path / "runs", plain_rows(9))
    assert "name it fig.html" in refusal(capsys, "report", folder, "--output", tmp_path / "fig.pdf")


def test_the_page_tells_of_shedding_and_of_a_missing_crc_and_fits_a_phone(tmp_path, open_page):
    rows = plain_rows(1000)
    rows["status"][10:], rows["effort"][10:], rows["crc_ok"][10:] = Status.SHED, Effort.NONE, False
    rows["effort"][:5], rows["late"][:2] = Effort.CHEAP, True
    rows["decoding_us"][:10] = np.repeat([30, 50], 5)
    record(tmp_path / "shed", rows, budget_s=5e-3)
    record(tmp_path / "bare", plain_rows(50), config={"code": "PolarCode(8, 4, crc=None)"})
    decoders = [f"--decoder=fast-sscl:max_flips={flips}" for flips in range(7, 12)]
    sweep = ["simulate", "--n=32", "--k=8", "--ebn0=1,2", "--max-frames=100", "--workers=1"]
    assert main([*sweep, *decoders, "--output", str(tmp_path / "sweep")]) == 0
    folders = [str(tmp_path / name) for name in ("shed", "bare", "sweep")]
    assert main(["report", *folders, "--output", str(tmp_path / "page.html")]) == 0
    with open_page((tmp_path / "page.html").as_uri()) as tab:
        _, budget, cost, unchecked, *_ = tab.locator(".tile").all()
        assert "99.00% shed, 0.20% late" in budget.inner_text()
        assert "bad" in budget.get_attribute("class") and "raise the budget" in budget.inner_text()
        assert "8 µs" in cost.inner_text() and "cut the list for 50.0%" in cost.inner_text()
        assert "Unknown" in unchecked.inner_text()
        samples = tab.locator(".legend").last.locator("svg").all()
        assert len({sample.inner_html() for sample in samples}) == 5
        assert all("dasharray" in sample.inner_html() for sample in samples[1:])
        tab.emulate_media(media="print")
        swatch = tab.locator(".label i").first
        assert swatch.evaluate("i => getComputedStyle(i).printColorAdjust") == "exact"
        tab.emulate_media(media="screen")
        tab.set_viewport_size({"width": 375, "height": 700})
        sizes = tab.locator("figure text").evaluate_all(
            "all => all.map(t => parseFloat(getComputedStyle(t).fontSize)"
            " * t.ownerSVGElement.getScreenCTM().a)"
        )
        assert min(sizes) > 9
