"""`python -m benchmarks`: its turns, its stored results, and the page that it generates."""

import socket
import subprocess
import sys
import venv
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from benchmarks import __main__ as command
from benchmarks import comparison, installations, page, pictures, runner, store
from benchmarks.suites import all_benchmarks


@pytest.fixture
def sandbox(tmp_path, monkeypatch):
    """The command with the benchmarks of samples.py, and a page and results of its own."""
    monkeypatch.syspath_prepend(Path(__file__).parent)
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parent))
    names = "mixed", "raises", "crashes", "hangs", "counts_well"
    benchmarks = {name: getattr(import_module("samples"), name) for name in names}
    monkeypatch.setattr(command, "all_benchmarks", lambda: benchmarks)
    monkeypatch.setattr(store, "RESULTS", tmp_path)
    monkeypatch.setattr(comparison, "SAMPLES", tmp_path / "samples")
    monkeypatch.setattr(page, "PAGE", tmp_path / "page.md")
    page.PAGE.write_text("Machine: ?\n\nBenchmark `mixed`\n\nProse.\n\nBenchmark `counts_well`\n")


@pytest.fixture
def other_python(tmp_path):
    """An installation with numpy, and with a polarsdr that has nothing but a version."""
    venv.create(tmp_path / "other", symlinks=True)
    (packages,) = tmp_path.glob("other/lib/*/site-packages")
    (packages / "polarsdr.py").write_text('__version__ = "other"\n')
    (packages / "numpy.pth").write_text(str(Path(np.__file__).parent.parent))
    return str(tmp_path / "other" / "bin" / "python")


def test_the_page_matches_the_stored_results():
    text = page.PAGE.read_text(encoding="utf-8")
    assert page.refreshed(text, all_benchmarks()) == text, "run `python -m benchmarks --page`"
    assert page.refreshed(text.replace("| one slot | ", "| one slot | 1"), all_benchmarks()) == text


def test_each_benchmark_is_stored_and_shown():
    text = page.PAGE.read_text(encoding="utf-8")
    captions = "".join(line for line in text.splitlines() if line.startswith("Benchmark `"))
    assert store.stored_names() == all_benchmarks().keys()
    untabled = {name for name in all_benchmarks() if f"`{name}`" not in captions}
    assert untabled - pictures.PICTURES.keys() == {"peers"}  # whose packages are seldom installed


@pytest.mark.parametrize("name", pictures.PICTURES)
def test_a_picture_is_drawn_from_its_stored_result(name):
    file, draw = pictures.PICTURES[name]
    assert f"(images/{file})" in page.PAGE.read_text(encoding="utf-8")
    assert all(len(axes.lines) > 1 for axes in draw(store.load(name).figures).axes)


def test_another_installation_runs_beside_this_one(sandbox, other_python, capsys):
    assert command.main(["mixed", "--beside", other_python]) == 0
    printed = capsys.readouterr().out
    assert "other cannot run the other rows: AttributeError" in printed
    assert "Slower (1):\n- mixed: slower: µs" in printed
    assert "Faster (1):\n- mixed: faster: µs" in printed
    assert page.PAGE.read_text().split("\n\n")[:4] == [
        f"Machine: {store.this_machine()}.",
        "Benchmark `mixed` (other):",
        "| work | µs | units | size |\n|---|---|---|---|\n"
        "| slower | 2 (1) | 2 |  |\n| faster | 3 (6) | 3 |  |\n| new | 4 | 4 | 7 |",
        "Prose.",
    ]
    stored = (store.RESULTS / "mixed.json").read_text()
    assert "/" not in stored and f'"{socket.gethostname()}' not in stored


def test_a_failure_loses_no_other_result(sandbox, capsys):
    assert command.main(["counts", "crashes", "--quick"]) == 1
    errors = capsys.readouterr().err
    assert "the signal was lost" in errors and "ended with status 3" in errors
    assert store.stored_names() == {"counts_well"}
    assert page.PAGE.read_text().endswith(
        "`--quick`:\n\n| case | count |\n|---|---|\n| all | 1,234 |\n"
    )


def test_a_benchmark_that_hangs_is_ended(sandbox, monkeypatch, capsys):
    monkeypatch.setitem(runner._TIMEOUT_S, "timing", 0.2)
    assert command.main(["hangs"]) == 1
    assert "no answer came" in capsys.readouterr().err


def test_no_store_changes_nothing(sandbox, capsys):
    before = page.PAGE.read_text()
    assert command.main(["counts_well", "--no-store"]) == 0
    assert "| all | 1,234 |" in capsys.readouterr().out
    assert not store.stored_names() and page.PAGE.read_text() == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["mixd"], "did you mean 'mixed'"),
        (["--beside", "no-such-commit"], "neither a commit nor a Python"),
        (["--beside", __file__], "not a Python interpreter"),
    ],
)
def test_a_wrong_call_is_explained(sandbox, capsys, arguments, message):
    with pytest.raises(SystemExit, match="2"):
        command.main(arguments)
    assert message in capsys.readouterr().err


def test_a_commit_is_built_once_and_a_failed_build_is_not_kept(tmp_path, monkeypatch):
    """The clone is real, but a script that notes its arguments stands in for venv and pip."""
    git = ["git", "-C", tmp_path, "-c", "user.name=A", "-c", "user.email=a@example.invalid"]
    subprocess.run([*git, "init", "--quiet"], check=True)
    subprocess.run([*git, "commit", "--quiet", "--allow-empty", "--message=A"], check=True)
    commit = subprocess.check_output([*git, "rev-parse", "HEAD"], text=True)[:7]
    tool, log = tmp_path / "tool", tmp_path / "log"
    tool.write_text(
        f'#!/bin/sh\necho "$@" >>{log}\n'
        f'if [ "$1" = -m ]; then mkdir -p "$4/bin"; cp "$0" "$4/bin/pip"\n'
        f"else [ -e {log}.ok ]; fi\n"
    )
    tool.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(tool))
    monkeypatch.setattr(installations, "ROOT", tmp_path)
    monkeypatch.setattr(installations, "CACHE", tmp_path / "cache")
    with pytest.raises(ValueError, match="could not be built"):
        installations.installation("HEAD")
    (tmp_path / "log.ok").touch()
    folder = tmp_path / "cache" / commit
    for name in ("HEAD", commit):
        assert installations.installation(name) == (commit, folder / "venv/bin/python")
    assert log.read_text().count(f"{folder}/source.tar.gz") == 2
    assert (folder / "source.tar.gz").exists()


@pytest.mark.parametrize(
    ("value", "text"),
    [(12345, "12,345"), (12345.0, "12,300"), (-4.58, "−4.58"), (4.84e-5, "4.84e−5"), (np.inf, "–")],
)
def test_numbers_are_written_plainly(value, text):
    assert page.number(value) == text
