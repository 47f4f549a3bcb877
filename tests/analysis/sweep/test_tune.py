"""`polarsdr tune`."""

import pytest

from polarsdr import Flowgraph, PolarCode, simulate
from polarsdr.analysis.sweep.axes import parse_decoders
from tests.analysis.recorded import json_of, refusal
from tests.analysis.sweep.inline import inline  # noqa: F401
from tests.decoders.own_variants import own_registry  # noqa: F401

pytestmark = pytest.mark.usefixtures("inline", "own_registry")
TUNE = ("tune", "--n", 128, "--k", 56, "--crc", "crc16", "--ebn0", 2.5, "--loss", 0.1)
TWO_PARAMETERS = """
from dataclasses import replace
from polarsdr.decoders.plan import Rule
from polarsdr.decoders.registry import variant

def trim(candidates, step, value):
    early, late = value
    limit = candidates["metric"].min() + (early if step.position < 96 else late)
    for candidate in candidates:
        candidate.alive = candidate.metric <= limit

@variant("halves")
def halves(plan, early=12, late=12):
    return replace(plan, trim=Rule(trim, (early, late)))
"""


@pytest.fixture(autouse=True)
def brief_timings(monkeypatch):
    monkeypatch.setattr("polarsdr.analysis.tuning._TIMINGS", 1)
    monkeypatch.setattr("polarsdr.analysis.tuning._TIMED_CHUNKS", 1)


def fresh_loss_db(decoder, errors):
    size = {"ebn0": [2.25, 2.75], "seed": 1, "min_errors": errors}
    sweep = simulate(PolarCode(128, 56), decoder, baseline="fast-sscl", **size)
    middle = (sweep.points[-1]["fer"] * sweep.points[-2]["fer"]) ** 0.5
    return sweep.thresholds(middle)[0]["loss_db"]


def test_the_first_choice_runs_and_keeps_its_limit_on_fresh_noise(capsys):
    choices = json_of(capsys, *TUNE, "--cost", "operations")["choices"]
    work = [choice["llr_updates"] for choice in choices]
    assert work == sorted(work) and work[0] < 0.75 * work[-1]
    assert all(choice["loss_db_high"] <= 0.1 for choice in choices)
    assert any("margin=" in choice["decoder"] for choice in choices)
    best = choices[0]["decoder"]
    assert fresh_loss_db(best, 3000) < 0.1
    assert Flowgraph.load("loopback", decoder=best, frames=10, publish="*").run()["frames"] == 10


def test_a_loss_within_the_limit_is_not_enough_while_its_interval_is_not(capsys):
    words = (*TUNE, "--decoder", "prune-delta:delta=7")
    pruned, _ = json_of(capsys, *words, "--cost", "operations", "--loss", 1)["choices"]
    between = (pruned["loss_db"] + pruned["loss_db_high"]) / 2
    (only,) = json_of(capsys, *words, "--loss", between)["choices"]
    assert only["decoder"] == "fast-sscl:list_size=8" and only["loss_db_high"] == 0


def test_it_searches_the_parameters_of_a_users_rule(tmp_path, capsys):
    (tmp_path / "mine.py").write_text(TWO_PARAMETERS)
    words = ("--variant-file", tmp_path / "mine.py", "--decoder", "halves:early=1/12,late=1/14")
    choices = json_of(capsys, *TUNE, *words)["choices"]
    assert [each["decoder"] for each in choices] == [
        "halves:early=12,late=14",
        "fast-sscl:list_size=8",
    ]
    assert "'early'" in refusal(capsys, *TUNE, *words, "--decoder", "halves:erly=1")


def test_it_finds_the_narrowest_widths(capsys):
    narrowest, wider = json_of(capsys, *TUNE, "--widths")["choices"]
    (choice,), (other,) = parse_decoders(narrowest["decoder"]), parse_decoders(wider["decoder"])
    widths = dict(choice.parameters)
    assert widths["llr_bits"] < dict(other.parameters)["llr_bits"] <= 8
    assert fresh_loss_db(str(choice), 1000) < 0.1
    for key in ("llr_bits", "metric_bits"):
        narrower = str(choice.changed(**{key: widths[key] - 1}))
        point = simulate(PolarCode(128, 56), narrower, baseline="fast-sscl", ebn0=2.5).points[0]
        assert point["frame_errors"] > 1.1 * point["baseline_errors"]  # about 0.05 dB
