"""Sweeps from Python: their channels, axes, designs and decoders."""

import json
import math
import threading
from types import SimpleNamespace

import numpy as np
import pytest

from polarsdr import Decoder, PolarCode, simulate
from polarsdr.analysis.sweep.bounds import normal_approximation
from polarsdr.analysis.sweep.channels import BITS_PER_SYMBOL, SweepChannel, _gray_amplitudes
from polarsdr.analysis.sweep.results import Results
from polarsdr.base import isa
from polarsdr.cli import main
from polarsdr.nr import UCI
from tests.analysis.recorded import json_of
from tests.analysis.sweep.inline import inline  # noqa: F401
from tests.decoders.sampling import agrees

pytestmark = pytest.mark.usefixtures("inline")
CODE = PolarCode(128, 56, "crc8")


def q(x):
    return math.erfc(x / 2**0.5) / 2


def faded(snr):
    """The mean of Q(√(2·snr)) over Rayleigh fading."""
    return (1 - math.sqrt(snr / (1 + snr))) / 2


def gray_error_rate(bits, ebn0, tail):
    """Cho and Yoon's (2002) sum for square QAM, of which QPSK is the first."""
    bits = max(bits, 2)
    side, snr = 2 ** (bits // 2), 1.5 * bits * ebn0 / (2**bits - 1)
    return (
        sum(
            (-1) ** (i * half // side)
            * (half - math.floor(i * half / side + 0.5))
            * tail((2 * i + 1) ** 2 * snr)
            for half in (2**place for place in range(bits // 2))
            for i in range(side - side // (2 * half))
        )
        * 4
        / (side * bits)
    )


def test_64qam_has_the_amplitudes_of_5g():
    labels, amplitudes = _gray_amplitudes(3)
    a, b, c = 1 - 2 * labels
    assert amplitudes / 6**0.5 == pytest.approx(a * (4 - b * (2 - c)) / 42**0.5)


@pytest.mark.parametrize("modulation", BITS_PER_SYMBOL)
@pytest.mark.parametrize("kind", ["awgn", "rayleigh", "block-rayleigh"])
def test_uncoded_error_rates_and_true_llrs(kind, modulation):
    rng, ebn0 = np.random.default_rng(0), 10**0.6
    words = rng.integers(0, 2, (20_000, 47), np.uint8)
    llrs = SweepChannel(kind, modulation).llrs(words, 6, 1, rng)
    tail = (lambda snr: q(math.sqrt(2 * snr))) if kind == "awgn" else faded
    expected = gray_error_rate(BITS_PER_SYMBOL[modulation], ebn0, tail)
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


def test_a_baseline_gives_losses(tmp_path):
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


def test_an_option_of_also_keeps_its_type(capsys):
    words = ("simulate", "--n", 64, "--k", 20, "--ebn0", 1, "--max-frames", 1, "--decoder", "sc")
    also = "construction=5g,crc=0x107,systematic=yes,k=0x10"
    about = json_of(capsys, *words, "--also", also)["codes"][also]
    assert about["code"] == repr(PolarCode(64, 16, 0x107, construction="5g", systematic=True))


@pytest.mark.parametrize(("code", "crc_bits"), [(CODE, 8), (UCI(400, 1100), 22)])
def test_the_rate_may_include_the_crc(code, crc_bits):
    def point(**axis):
        return simulate(code, "sc", max_frames=4000, min_errors=10**6, **axis).points[0]

    shift_db = 10 * math.log10(1 + crc_bits / code.k)
    counted, plain = point(ebn0=1.5, rate_includes_crc=True), point(ebn0=1.5 + shift_db)
    assert agrees(counted["frame_errors"], 4000, plain["frame_errors"], 4000)
    assert not agrees(counted["frame_errors"], 4000, point(ebn0=1.5)["frame_errors"], 4000)
    esn0 = 1.5 + 10 * math.log10((code.k + crc_bits) / code.n)
    assert point(esn0=esn0, rate_includes_crc=True)["ebn0"] == pytest.approx(1.5, abs=1e-5)


@pytest.mark.parametrize(
    ("n", "k", "crc", "decoder", "channel"),
    [
        (256, 112, "crc16", "adaptive", {"channel": "rayleigh", "modulation": "16qam", "ebn0": 6}),
        (200, 100, None, "sc", {"modulation": "256qam", "ebn0": 11}),
        (1024, 512, None, "sc", {"channel": "block-rayleigh", "ebn0": 8}),
        (256, 128, None, "fast-sscl", {"ebn0": 2.5}),  # SC's best design has four times the errors
    ],
)
def test_a_design_for_each_point_is_no_worse_than_the_best_fixed_one(n, k, crc, decoder, channel):
    def errors(design_ebn0=2, **more):
        code, size = PolarCode(n, k, crc, design_ebn0=design_ebn0), {"max_frames": 10_240}
        return simulate(code, decoder, min_errors=10**6, **size | channel | more).points[0][
            "frame_errors"
        ]

    fixed = [errors(design_ebn0) for design_ebn0 in (0, 2, 3, 4, 5, 12)]
    assert errors(design_each=True) < min(fixed) + 2 * math.sqrt(2 * min(fixed)) < max(fixed)


@pytest.mark.parametrize(
    ("first", "words"),
    [(True, "with --design-each: give"), (False, "without --design-each: leave")],
)
def test_a_refusal_to_resume_names_a_flag_without_a_value(first, words, tmp_path):
    settings = {"ebn0": 0, "max_frames": 10, "output": tmp_path}
    simulate(PolarCode(32, 16, None), "sc", design_each=first, **settings)
    with pytest.raises(ValueError, match=words):
        simulate(PolarCode(32, 16, None), "sc", design_each=not first, **settings)


def test_designs_suit_each_list_are_told_and_are_kept(tmp_path):
    settings = {"ebn0": [2, 6], "design_each": True, "max_frames": 1024, "output": tmp_path}
    code = PolarCode(128, 64, None)
    sweep = simulate(code, ["sc", "fast-sscl", "scl"], **settings)
    sc, _, fast, _, bitwise, _ = (each["info_positions"] for each in sweep.designs)
    assert sc != fast == bitwise
    again = simulate(PolarCode(128, 64, None, info_positions=fast), "scl", ebn0=2, max_frames=1024)
    assert again.points[0] == sweep.points[4]
    assert (
        Results.load(tmp_path).designs()
        and simulate(code, "sc", **settings).designs == sweep.designs[:2]
    )


@pytest.mark.parametrize("channel", ["awgn", "rayleigh"])
def test_counts_of_format_2_go_on_only_with_their_own_design(tmp_path, channel):
    code, state = PolarCode(128, 64, None), tmp_path / "sweep.json"
    settings = {"ebn0": 3, "channel": channel, "output": tmp_path}
    simulate(code, **settings)
    state.write_text(
        json.dumps(json.loads(state.read_text()) | {"format_version": 2, "design_each": True})
    )
    if channel == "awgn":
        (design,) = simulate(code, design_each=True, **settings).designs
        assert (
            design["info_positions"]
            == PolarCode(128, 64, None, design_ebn0=3).info_positions.tolist()
        )
    else:
        with pytest.raises(ValueError, match="designed for BPSK in white noise"):
            simulate(code, design_each=True, **settings)


def test_thresholds_follow_the_channels_capacity_and_not_its_ebn0():
    """Told the 7 dB of this channel, split reduction would hardly ever skip a split."""
    decoders, channel = (
        ["ca-sr-scl", "ca-sr-scl:ebn0=7"],
        {"channel": "rayleigh", "modulation": "16qam"},
    )
    usual, literal = simulate(
        PolarCode(256, 112), decoders, ebn0=7, max_frames=1000, **channel
    ).points
    assert usual["mean_paths"] < 0.7 * literal["mean_paths"]


class Hard:
    """Reads the payload off a systematic codeword."""

    def __init__(self, code, sign=1):
        self.positions, self.sign = code.info_positions[: code.k], sign

    def decode(self, llrs):
        return self.sign * llrs[:, self.positions] < 0


def test_a_users_decoder_needs_only_bits_and_resumes_only_as_itself(tmp_path):
    code = PolarCode(64, 32, None, systematic=True)
    settings = {"ebn0": 6, "output": tmp_path, "min_errors": 2000, "max_frames": 8192}
    sweep = simulate(code, [Hard(code), "sc"], **settings)
    hard, sc = sweep.points
    assert hard["ber"] == pytest.approx(q(10**0.3), rel=0.05) and sc["fer"] < 0.01
    assert hard["decoder"] == "Hard" and hard["llr_updates"] is None and "–" in str(sweep)
    assert simulate(code, Hard, **settings).points == [hard]
    with pytest.raises(ValueError, match="another version"):
        simulate(code, Hard(code, -1), **settings)


@pytest.mark.parametrize(
    ("codes", "decoders", "cause"),
    [
        (CODE, 5, "an object with decode"),
        (CODE, lambda code: 5, "5 has none"),
        (CODE, SimpleNamespace(decode=lambda llrs: llrs < 0), r"of shape \(64, 56\)"),
        (CODE, SimpleNamespace(decode=lambda llrs: llrs[:, :56]), "0 or 1"),
        (CODE, SimpleNamespace(decode=len, lock=threading.Lock()), "cannot be copied"),
        (CODE, [Hard(CODE), Hard(CODE, -1)], "two decoders are named 'Hard'"),
        (CODE, {"a": "scl:list_size=2/4"}, "two decoders are named 'a'"),
        (CODE, Decoder(PolarCode(128, 56, None)), "another code"),
        ([CODE, PolarCode(64, 8)], Hard(CODE), "made for one code"),
    ],
)
def test_wrong_decoders_are_named_before_anything_is_written(tmp_path, codes, decoders, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        simulate(codes, decoders, output=tmp_path / "out")
    assert not (tmp_path / "out").exists()
