"""Sweeps from Python: their channels, comparisons and figures; and `polarsdr tune`."""

import json
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from polarsdr import Flowgraph, PolarCode, simulate
from polarsdr.analysis.sweep.bounds import normal_approximation
from polarsdr.analysis.sweep.channels import Channel
from polarsdr.base import isa
from polarsdr.cli import main

CODE = PolarCode(128, 56, "crc8")


def q(x):
    return math.erfc(x / 2**0.5) / 2


def faded(snr):
    """The mean of Q(√(2·snr)) over Rayleigh fading."""
    return (1 - math.sqrt(snr / (1 + snr))) / 2


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16qam"])
@pytest.mark.parametrize("kind", ["awgn", "rayleigh", "block-rayleigh"])
def test_uncoded_error_rates_and_true_llrs(kind, modulation):
    rng, ebn0 = np.random.default_rng(0), 10**0.6
    words = rng.integers(0, 2, (30_000, 63), np.uint8)
    llrs = Channel(kind, modulation).llrs(words, 6, 1, rng)
    tail = (lambda snr: q(math.sqrt(2 * snr))) if kind == "awgn" else faded
    expected = tail(ebn0)
    if modulation == "16qam":
        expected = (3 * tail(0.4 * ebn0) + 2 * tail(3.6 * ebn0) - tail(10 * ebn0)) / 4
    rate = ((llrs < 0) != words).mean()
    assert rate == pytest.approx(expected, rel=0.05)
    assert rate == pytest.approx((1 / (1 + np.exp(np.abs(llrs).clip(0, 50)))).mean(), rel=0.04)


def test_the_noise_is_right_far_into_its_tails():
    """Every radius beyond 6.9σ, at evenly spread angles, gives the tail exactly."""
    radii, angles = np.meshgrid(
        np.arange(64, dtype=np.uint64), np.arange(0, 1 << 22, 1 << 10, dtype=np.uint64)
    )
    words = (radii << np.uint64(24) | angles << np.uint64(2)).reshape(1, -1)
    samples = np.empty((1, 2 * words.size), np.float32)
    isa.load("modem.dsp.noise").transmit(np.zeros(samples.shape, np.uint8), words, 1.0, samples)
    beyond = (samples - 1 > 7.0).mean() * 64 / 2**40 / 2
    assert beyond == pytest.approx(q(7.0), rel=0.1) and q(7.0) < 1.3e-12


def test_the_erasure_channel_follows_aff3cts_published_curve():
    sweep = simulate(
        PolarCode(1024, 512, None),
        "sc",
        channel="bec",
        probability=[0.32, 0.4],
        design_each=True,
        min_errors=300,
    )
    assert [point["fer"] for point in sweep.points] == pytest.approx([3.1e-3, 0.289], rel=0.25)
    assert [(point["probability"], point["ebn0"]) for point in sweep.points] == [
        (0.32, None),
        (0.4, None),
    ]


def test_axes_channels_and_rounding():
    def fer(**keywords):
        return simulate(
            CODE, "scl", max_frames=6000, min_errors=10**6, workers=1, **keywords
        ).points[0]["fer"]

    def own(codewords, level, rng):
        sigma = (128 / 56 / 2 / 10 ** (level / 10)) ** 0.5
        return (1 - 2.0 * codewords + sigma * rng.standard_normal(codewords.shape)) * 2 / sigma**2

    plain = fer(ebn0=1)
    assert fer(esn0=1 + 10 * math.log10(2 * 56 / 128), modulation="qpsk") == pytest.approx(
        plain, rel=0.12
    )
    assert fer(ebn0=1, channel=own) == pytest.approx(plain, rel=0.12)
    assert fer(ebn0=1, llr_bits=6) == pytest.approx(plain, rel=0.08)
    assert fer(ebn0=1, llr_bits=2, llr_step=2) > 1.5 * plain
    assert fer(channel="bsc", probability=0.01) < 0.01 < 0.3 < fer(channel="bsc", probability=0.1)


def test_a_baseline_gives_losses_and_figures(tmp_path):
    settings = {
        "ebn0": "1:3:1",
        "baseline": "fast-sscl",
        "min_errors": 300,
        "output": tmp_path / "s",
    }
    sweep = simulate(CODE, ["sc", "prune-delta:delta=5"], **settings)
    assert (
        simulate(
            CODE, ["sc", "prune-delta:delta=5"], **settings | {"output": None, "workers": 1}
        ).points
        == sweep.points
    )
    for point in sweep.points:
        assert (
            point["frame_errors"]
            == point["baseline_errors"] + point["frames_lost"] - point["frames_won"]
        )
        assert point["ml_bound"] <= point["undetected_fer"] <= point["fer"]
    sc, pruned, full = sweep.thresholds(0.1)
    assert (
        sc["loss_db"] == pytest.approx(sc["level"] - full["level"], abs=0.05)
        and full["loss_db"] == 0
    )
    assert 0 < pruned["loss_db_low"] < pruned["loss_db"] < pruned["loss_db_high"] < 0.4
    assert full["level_low"] < full["level"] < full["level_high"]
    labels = {"sc": r"50% \input{x}", "title": "Ours"}
    for name in ("a.pdf", "a.svg", "a.tex"):
        sweep.plot(tmp_path / name, show=["normal", "ml", "undetected"], labels=labels)
    sweep.plot(tmp_path / "work.svg", work="sorts")
    assert r"50% \input{x}" in (tmp_path / "a.svg").read_text()
    assert r"{50\% \textbackslash{}input\{x\}}" in (tmp_path / "a.tex").read_text()
    with pytest.raises(ValueError, match="--channel awgn"):
        simulate(CODE, "sc", **settings, channel="rayleigh")


def test_the_normal_approximation_is_the_published_one():
    assert normal_approximation(128, 64, 2.9) == pytest.approx(1e-4, rel=0.2)


def test_several_codes_in_one_command(tmp_path, capsys):
    command = ["simulate", "--n", "64", "--k", "20", "--also", "n=100,crc=none", "--esn0", "-3"]
    assert (
        main([*command, "--output", str(tmp_path), "--json", "--figure", str(tmp_path / "a.tex")])
        == 0
    )
    points = json.loads(capsys.readouterr().out)["points"]
    assert [round(point["ebn0"], 2) for point in points] == [2.05, 3.99]
    assert points[1]["code"] == "n=100,crc=none" and len([*tmp_path.glob("*/sweep.csv")]) == 2


def test_the_example_makes_its_figure(tmp_path):
    script = Path(__file__).parents[3] / "examples" / "short_codes.py"
    subprocess.run([sys.executable, script, tmp_path / "a.svg", "3"], check=True)
    text = (tmp_path / "a.svg").read_text()
    assert all(name in text for name in ("PAC", "Reed-Muller", "CRC-aided", "normal approximation"))


def test_tune_gives_decoders_that_run_and_lose_little(capsys):
    code = ["--n", "256", "--k", "112", "--ebn0", "1.5"]
    assert main(["tune", *code, "--loss", "0.1", "--cost", "operations", "--json"]) == 0
    choices = json.loads(capsys.readouterr().out)["choices"]
    work = [choice["llr_updates"] for choice in choices]
    assert work == sorted(work) and work[0] < 0.75 * work[-1]
    assert all(choice["loss_db"] <= 0.1 for choice in choices)
    best = choices[0]["decoder"]
    sweep = simulate(
        PolarCode(256, 112), best, baseline="fast-sscl", ebn0=[1.25, 1.75], seed=1, min_errors=1500
    )
    middle = (sweep.points[-1]["fer"] * sweep.points[-2]["fer"]) ** 0.5
    assert sweep.thresholds(middle)[0]["loss_db"] == pytest.approx(choices[0]["loss_db"], abs=0.05)
    assert Flowgraph.load("loopback", decoder=best, frames=10, publish="*").run()["frames"] == 10
