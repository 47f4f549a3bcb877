"""The engines against outside data. tools/paper_figures.py checks every row of the table."""

import json

import numpy as np
import pytest

from polarsdr import Decoder, PolarCode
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
