"""A sweep's figures and reports, and users' text in all that it writes."""

import csv
import json
import re
import shutil
import subprocess
from xml.etree import ElementTree

import pytest
from matplotlib.figure import Figure

from polarsdr import PolarCode, simulate
from polarsdr.analysis.sweep.plots import TITLES, save_plots
from polarsdr.analysis.sweep.results import Results
from polarsdr.analysis.sweep.task import COUNTER_NAMES
from polarsdr.cli import main
from tests.analysis.recorded import json_of
from tests.analysis.sweep.inline import inline  # noqa: F401
from tests.support import need_system_package

pytestmark = pytest.mark.usefixtures("inline")
CODE = PolarCode(64, 24, "crc8")
SMALL = ("simulate", "--n", 64, "--k", 24, "--crc", "crc8", "--max-frames", 2000)
AWKWARD = [
    r"50% \input{x} $a_b^c$ & #1 ~",
    '[L<8|L>2] "a" -- `b\' !`',
    "_ω = 30, δ ≤ 10⁻³ µs, Σλ",
    "=1+1 é ą ж\x1b[2J\nend",
]


def sweep_of(decoders, **more):
    return simulate(CODE, decoders, ebn0=[1, 3], max_frames=500, **more)


@pytest.fixture
def drawn(monkeypatch):
    """The figures that are saved, once they are laid out."""
    figures, save = [], Figure.savefig

    def saving(figure, *arguments, **keywords):
        save(figure, *arguments, **keywords)
        boxes = [each.get_window_extent() for each in figure.legends]
        figures.append((figure, boxes, figure.get_tightbbox()))

    monkeypatch.setattr(Figure, "savefig", saving)
    return figures


def test_users_text_stays_text_in_tables_files_and_the_terminal(tmp_path, capsys):
    sweep = sweep_of(dict.fromkeys(AWKWARD, "sc"), output=tmp_path)
    with (tmp_path / "sweep.csv").open(encoding="utf-8") as file:
        names = [row["decoder"] for row in csv.DictReader(file)][::2]
    assert names == [*AWKWARD[:3], r"'=1+1 é ą ж\x1b[2J\nend"]
    state = json.loads((tmp_path / "sweep.json").read_text()) | {"code": "\x1b]0;x\a"}
    (tmp_path / "sweep.json").write_text(json.dumps(state))
    assert main(["report", str(tmp_path)]) == 0
    for text in (str(sweep), capsys.readouterr().out):
        assert len(text.splitlines()) == 10 and text.replace("\n", "").isprintable()
    sweep.plot(tmp_path / "a.svg")
    assert set(AWKWARD[:3]) < set(ElementTree.parse(tmp_path / "a.svg").getroot().itertext())


def test_pgfplots_compiles_and_prints_the_text_as_typed(tmp_path):
    found = (
        shutil.which("kpsewhich") and subprocess.run(["kpsewhich", "pgfplots.sty"]).returncode == 0
    )
    need_system_package(found and shutil.which("pdflatex"), "texlive-latex-base texlive-pictures")
    sweep, title = sweep_of(dict.fromkeys(AWKWARD, "sc")), {"title": "a, b=]{ " * 8}
    sweep.plot(tmp_path / "a.tex", show=["normal", "undetected"], labels=title)
    sweep.plot(tmp_path / "b.tex", work="copies")
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{pgfplots}\pgfplotsset{compat=1.5}"
        r"\showboxdepth=99\showboxbreadth=9999\begin{document}"
        r"\setbox0\hbox{\input{a}}\showbox0\typeout{width \the\wd0}\box0\par\input{b}\end{document}"
    )
    subprocess.run(["pdflatex", "-interaction=batchmode", "paper"], cwd=tmp_path, timeout=120)
    log = (tmp_path / "paper.log").read_text(errors="replace")
    assert re.findall("^! .*", log, re.MULTILINE) == ["! OK."]  # which is that of \showbox
    assert (tmp_path / "paper.pdf").exists() and "Missing character" not in log
    assert float(re.search(r"^width ([\d.]+)pt", log, re.MULTILINE)[1]) < 3.5 * 72.27
    # In the text font, < and > are the inverted ! and ?, so they must come from the math font.
    glyphs = re.findall(r"^\.+\\(\w+)/cm\S+ (\S)$", log, re.MULTILINE)
    assert {font for font, glyph in glyphs if glyph in "<>|"} == {"OML"}
    assert "[U+0436]" in "".join(glyph for _, glyph in glyphs) and "ligature" not in log


def test_long_names_stay_on_the_figure(tmp_path, drawn):
    also = ["n=128,k=40,construction=5g,systematic=true,inverted=true,bit_reversed=true"]
    words = [*SMALL, "--also", *also, "--decoder", "adaptive:inner=prune-delta,delta=8/9/10/11"]
    words += ["--label", f"title=>{'A long title ' * 6}", "--figure", tmp_path / "a.png"]
    assert main(list(map(str, words))) == 0
    sweep_of({"W" * 200: "sc", "b": "scl"}, output=tmp_path)
    save_plots(Results.load(tmp_path), tmp_path)
    assert len(drawn) == 4
    for figure, (legend,), everything in drawn:
        width, height = figure.get_size_inches()
        assert (
            0 <= everything.x0 < everything.x1 <= width
            and 0 <= everything.y0 < everything.y1 <= height
        )
        assert all(axes.get_position().height * height > 1 for axes in figure.axes)
        assert legend.y1 < min(axes.get_tightbbox().y0 for axes in figure.axes)


def test_any_counter_goes_against_the_level_or_the_error_rate(tmp_path):
    assert set(COUNTER_NAMES) < set(TITLES)
    sweep = sweep_of("prune-delta")
    for column in TITLES:
        for against in ("level", "fer"):
            sweep.plot(tmp_path / "a.tex", work=column, against=against)
            places = re.findall(r"\(([\d.e-]+),([\d.e-]+)\)", (tmp_path / "a.tex").read_text())
            rows = [a | b for a, b in zip(sweep.points, sweep.times, strict=True)]
            assert [float(x) for place in places for x in place] == pytest.approx(
                [row[key] for row in rows for key in (against, column)], rel=1e-5
            )


def test_equal_curves_differ_in_their_marks(tmp_path, drawn):
    sweep = sweep_of(["scl", "sscl", "fast-sscl"])
    sweep.plot(tmp_path / "a.svg", work="copies", against="level")
    axes = Figure().subplots()
    for _ in range(2):
        sweep.draw(axes, "mean_paths", "fer")
    for lines in (drawn[0][0].axes[0].lines, axes.lines):
        assert len({line.get_marker() for line in lines}) == len(lines) > 2
        assert lines[0].get_markersize() > lines[1].get_markersize() > lines[2].get_markersize()
        assert {line.get_markerfacecolor() for line in lines} == {"none"}


def test_a_report_keeps_axes_apart_names_codes_and_shows_losses(tmp_path, capsys):
    sweeps = {
        "codes": ("--also", "k=16", "--decoder", "sc", "--decoder", "scl", "--baseline", "sscl"),
        "symbols": ("--esn0", -3),
        "erasures": ("--channel", "bec", "--probability", 0.4),
    }
    sweeps["codes"] += ("--ebn0", "1:5:1", "--target-fer", 0.1)
    found = {
        name: json_of(capsys, *SMALL, *words, "--output", tmp_path / name)
        for name, words in sweeps.items()
    }
    folders = [str(tmp_path / name) for name in sweeps]
    assert main(["report", *folders, "--output", str(tmp_path / "page.html")]) == 0
    text, page = capsys.readouterr().out, (tmp_path / "page.html").read_text()
    axes = ["Eb/N0 (dB)", "Es/N0 (dB)", "Erasure probability"]
    assert re.findall(r"^decoder +(.*?) +frames", text, re.MULTILINE) == [axes[0], *axes]
    for axis, section in zip(axes, page.split("<h2>Simulation")[1:], strict=True):
        assert [each for each in axes if each in section] == [axis]
    assert "codes, k=16: sc" in page and "code-" not in page + text
    assert "{loss_db:.3f} ({loss_db_low:.3f} to".format_map(found["codes"]["thresholds"][0]) in page
    assert "These are equal" in page and " lost " in text
    names = [each["name"] for each in json_of(capsys, "report", folders[0])["sweeps"]]
    assert sorted(names) == [repr(CODE), "k=16"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--modulation 64qam --show normal", "is for BPSK or QPSK"),
        ("--channel rayleigh --show normal", "is for BPSK or QPSK"),
        ("--work copies --show normal", "work draws another"),
        ("--label adaptiv=>Ours", "did you mean 'adaptive'"),
        ("--figure file/b.tex", "--figure needs a folder"),
    ],
)
def test_a_figure_that_would_fail_is_refused_before_the_sweep(
    words, message, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    assert main([*map(str, SMALL), "--figure", "a.tex", "--output", "out", *words.split()]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("words", ["--show ml", "--work sorts", "--against fer", "--label x=>y"])
def test_an_option_of_figures_is_refused_without_a_figure(words, capsys):
    assert main([*map(str, SMALL), *words.split()]) == 2
    assert f"{words.split()[0]} changes a figure" in capsys.readouterr().err


def test_labels_reach_every_kind_of_curve_in_a_new_folder(tmp_path):
    path = tmp_path / "new" / "a.tex"
    words = [*SMALL, "--ebn0", "1,2", "--also", "k=20", "--baseline", "sc", "--figure", path]
    words += ["--show", "normal,undetected", "--label", "k=20: sc=>First"]
    words += ["--label", "k=20: adaptive, undetected=>Second"]
    words += ["--label", "normal approximation (64, 20)=>Third"]
    assert main(list(map(str, words))) == 0
    assert all(name in path.read_text() for name in ("First", "Second", "Third"))


def test_the_table_has_the_names_of_the_codes():
    sweep = simulate({"Ours": CODE}, "sc", ebn0=1, max_frames=10)
    assert str(sweep).startswith("Ours: PolarCode(64, 24")
