"""The engines against outside data. tools/paper_figures.py checks every row of the table."""

import json

import numpy as np
import pytest

from polarsdr import Crc, Decoder, PolarCode, simulate
from tests.analysis.sweep.inline import inline  # noqa: F401
from tests.decoders.sampling import agrees
from tests.support import outside_data
from tools import paper_figures

QUICK_ROWS = [
    "sr-scl (256,128+0) L=8 2 dB arith=exact;nodes=bit;omega=45",
    "esr-scl (256,128+0) L=8 2 dB arith=minsum;nodes=fast;omega=45;tail=K1",
    "esr-scl (256,128+0) L=8 1 dB arith=exact;nodes=bit;omega=45;tail=K1;snr_error_db=1",
    "ca-sr-scl (256,104+24) L=8 1.902 dB arith=minsum;nodes=bit;T=5;snr_error_db=1",
    "genie-scl (1024,512+16) L=2 2 dB arith=minsum;nodes=bit;G=1",
    "pss-ds (1024,512+16) L=8 1.5 dB arith=minsum;nodes=fast;depth=2;theta=24",
    "pss-ss (1024,512+16) L=2 2.25 dB arith=minsum;nodes=bit;depth=1",
    "pss-ss (1024,512+16) L=4 2.25 dB arith=minsum;nodes=fast;depth=1",
    "fast-sscl (1024,512+16) L=8 1.5 dB arith=minsum;nodes=fast;early_exit=1",
    "prune-delta (1024,512+16) L=8 1.5 dB arith=minsum;nodes=fast;delta=14",
    "prune-dynamic (1024,512+16) L=8 1.5 dB arith=exact;nodes=fast;ptol=1e-5;early_exit=1",
    "prune-dynamic (1024,496+16) L=32 1.638 dB arith=exact;nodes=bit;ptol=4e-4",
    "scl (256,128+24) L=8 2 dB arith=minsum;nodes=bit",
    "adaptive (1024,512+16) L=8 1.5 dB arith=minsum;nodes=fast;schedule=doubling",
]


def table():
    rows = paper_figures.read_rows(outside_data("papers/expected.csv"))
    return rows, outside_data("papers/table1_masks.txt")


def test_sc_reproduces_sionnas_decisions():
    engine = "reference"
    cases = json.loads(outside_data("nr/sc_decode.json").read_text())["cases"]
    assert len(cases) == 30
    for case in cases:
        code = PolarCode(case["N"], case["K"], None, info_positions=case["info_positions"])
        for nodes in ("bit", "fast"):
            exact, min_sum = (
                Decoder(code, "sc", nodes=nodes, arithmetic=kind, engine=engine).decode(case["llr"])
                for kind in ("exact", "minsum")
            )
            expected = np.array(list(case["decoded"]), np.uint8)
            np.testing.assert_array_equal(exact.bits, expected)
            assert (min_sum.bits == expected).all() == case["min_sum_agrees"]


@pytest.mark.parametrize("engine", ["reference", None])
def test_the_fast_sscl_papers_time_steps_are_exact(engine):
    rows, masks = table()
    static = [row for row in rows if "static" in row["params"]]
    assert len(static) == 39
    for row in static:
        decoder = paper_figures.decoder_for(row, engine, masks)
        assert not paper_figures.check_row(row, decoder, 1).failures, paper_figures.label(row)


@pytest.mark.parametrize(("engine", "frames"), [("reference", 500), ("lanes", 2000)])
@pytest.mark.parametrize("label", QUICK_ROWS)
def test_error_rates_and_counters_match_the_table(label, engine, frames):
    rows, masks = table()
    (row,) = (row for row in rows if paper_figures.label(row) == label)
    outcome = paper_figures.check_row(row, paper_figures.decoder_for(row, engine, masks), frames)
    assert not outcome.failures


def test_the_check_fails_a_decoder_that_is_not_the_rows():
    rows, masks = table()
    (row,) = (row for row in rows if paper_figures.label(row) == QUICK_ROWS[-2])
    shorter = paper_figures.decoder_for(row | {"list_size": "4"}, "lanes", masks)
    failures = " ".join(paper_figures.check_row(row, shorter, 2000).failures)
    assert "frame error rate" in failures and "llr_updates" in failures


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({}, ""),
        ({"calibration_frames": 30}, "frame error rate"),
        ({"margin": 1}, "separate decoder"),
    ],
)
def test_the_check_of_prune_sum_passes_only_the_right_pruning(changes, cause):
    rows, masks = table()
    row = next(row for row in rows if row["decoder"] == "prune-sum")
    code = paper_figures.decoder_for(
        row | {"decoder": "scl", "params": "nodes=bit"}, None, masks
    ).code
    keywords = {"list_size": 32, "nodes": "bit", "arithmetic": "exact", "calibration_frames": 2000}
    decoder = Decoder(code, "prune-sum", ebn0=float(row["ebn0_db"]), **keywords | changes)
    failures = " ".join(paper_figures.check_row(row, decoder, 500).failures)
    assert cause in failures and bool(failures) == bool(cause)


# From AFF3CT's error_rate_references: at each level, its frame errors and its frames.
def assert_follows(published, code, decoder, axis, **settings):
    """Ours have four times the errors, so the band is ±15% for 500 of theirs."""
    for level, (errors, frames) in published.items():
        size = {"max_frames": 4 * frames, "min_errors": 10**6}
        (point,) = simulate(code(level), decoder, **{axis: level} | size | settings).points
        assert agrees(point["frame_errors"], point["frames"], errors, frames), point


@pytest.mark.usefixtures("inline")
def test_sc_follows_aff3cts_curve_on_the_erasure_channel():
    def code(erasure):
        return PolarCode(1024, 512, None, construction="bec", design_erasure=erasure)

    published = {0.36: (500, 13_445), 0.38: (502, 4407), 0.4: (502, 1738)}
    assert_follows(published, code, "sc", "probability", channel="bec")


@pytest.mark.usefixtures("inline")
def test_sc_flip_follows_aff3cts_curve_and_half_the_attempts_do_not():
    def code(_):  # theirs is designed once, for σ = 0.444
        return PolarCode(1024, 869, Crc(0x93, width=8), design_ebn0=4.755, systematic=True)

    published = {3.5: (506, 2504), 3.75: (503, 6385), 4.0: (502, 22_412)}
    assert_follows(published, code, "sc-flip:attempts=16", "ebn0")
    with pytest.raises(AssertionError):
        assert_follows({3.75: published[3.75]}, code, "sc-flip:attempts=8", "ebn0")


@pytest.mark.usefixtures("inline")
def test_a_list_of_32_meets_aff3cts_point():
    def code(ebn0):
        return PolarCode(2048, 1723, "crc32", design_ebn0=ebn0, systematic=True)

    assert_follows({3.5: (204, 19_173)}, code, "adaptive:list_size=32", "ebn0", max_frames=40_000)
