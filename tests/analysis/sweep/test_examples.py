"""The scripts in examples/, at a small size."""

import ast
import runpy
import sys

import pytest

import polarsdr
from tests.analysis.sweep.inline import inline  # noqa: F401
from tests.support import ROOT

# Each script's size, and texts that its figure must have.
SCRIPTS = {
    "short_codes": ("3", ["PAC", "Reed-Muller", "CRC-aided", "normal approximation"]),
    "papers/fast_sscl": ("2e-5", ["at most two flips", "Bit error rate", "Time steps"]),
    "papers/split_reduced": ("1e-3", ["CRC-aided SCL", "Eb/N0 with CRC", "Fig. 8"]),
    "papers/crc_aided_split_reduced": ("1e-3", ["T = 6", "Eb/N0 with CRC", "Mean live paths"]),
    "papers/path_splitting_selection": ("2e-4", ["genie, L = 4", "Eb/N0 (dB)", "433", "725"]),
    "papers/tree_pruning": ("1e-3", ["Ptol = FER", "Eb/N0 with CRC", "Path copies"]),
}


@pytest.mark.usefixtures("inline")
@pytest.mark.parametrize("name", SCRIPTS)
def test_a_script_draws_its_figure_with_public_names(name, tmp_path, monkeypatch):
    script, (size, texts) = ROOT / f"examples/{name}.py", SCRIPTS[name]
    for node in ast.walk(ast.parse(script.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("polarsdr"):
            assert {each.name for each in node.names} <= set(polarsdr.__all__)
        assert not getattr(node, "attr", "").startswith("_")
    monkeypatch.setattr(sys, "argv", [name, str(tmp_path / "a.svg"), size])
    runpy.run_path(script, run_name="__main__")
    figure = (tmp_path / "a.svg").read_text()
    assert [text for text in texts if text not in figure] == []


@pytest.mark.parametrize("name", SCRIPTS)
@pytest.mark.parametrize("words", [[], ["--help"]])
def test_a_script_without_a_figure_shows_its_usage(name, words, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [name, *words])
    with pytest.raises(SystemExit):
        runpy.run_path(ROOT / f"examples/{name}.py", run_name="__main__")
    assert "usage:" in "".join(capsys.readouterr())
