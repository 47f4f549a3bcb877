"""`DecoderBank`, and the work that a stream's long lists may spend."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polarsdr import Decoder, PolarCode
from polarsdr.code.awgn import noisy_frames
from polarsdr.decoders import long_lists
from polarsdr.decoders.bank import DecoderBank

CODE = PolarCode(256, 128, "crc24c", construction="pw")


def bank(**keywords):
    return DecoderBank("adaptive", keywords)


def passes_run(llrs, allowance):
    """The (row, size) of each pass that frames get if none of them ever decodes."""
    tried = []
    run_long_lists = long_lists.run_long_lists(
        bank().passes(CODE), llrs, np.arange(len(llrs)), allowance, lambda *each: tried.append(each)
    )
    return tried, run_long_lists


def test_long_lists_rescue_most_frames_and_no_wrong_one():
    sent, llrs = noisy_frames(CODE, 2.5, 1500)
    usual, out = bank(list_size=8).decode(CODE, llrs), bank().decode(CODE, llrs)
    assert (usual.crc_ok == Decoder(CODE).decode(llrs).crc_ok).all()
    assert (out.bits == sent)[out.crc_ok].all() and out.crc_ok[usual.crc_ok].all()
    assert 3 * np.count_nonzero(~out.crc_ok) < np.count_nonzero(~usual.crc_ok)


@settings(max_examples=5)
@given(st.lists(st.integers(0, 300), min_size=2, max_size=20))
def test_cuts_change_nothing_even_when_work_runs_short(cuts):
    _, llrs = noisy_frames(CODE, 1.5, 300)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(long_lists, "_INITIAL_CREDIT", 0)
        whole, cut = bank().decode(CODE, llrs), bank()
        parts = [cut.decode(CODE, llrs[a:b]) for a, b in pairwise([0, *sorted(cuts), 300])]
    assert (np.vstack([part.bits for part in parts]) == whole.bits).all()
    assert whole.crc_ok.sum() < Decoder(CODE, list_size="auto").decode(llrs).crc_ok.sum()


def test_a_weak_stream_spends_what_it_earns_and_no_more():
    tried, run_long_lists = passes_run(noisy_frames(CODE, 2, 3000)[1], long_lists.WorkAllowance())
    work = sum(long_lists.pass_work(size, CODE.n) for _, size in tried)
    earned = 3000 * long_lists._FAILED_CREDIT * CODE.n
    assert 0.9 * earned < work <= earned + long_lists._INITIAL_CREDIT and run_long_lists.cut_short


@pytest.mark.parametrize(
    "llrs",
    [
        noisy_frames(CODE, -3, 50)[1],
        np.random.default_rng(0).normal(0, 0.6, (50, CODE.n)),
        np.random.default_rng(0).choice([-20.0, 20.0], (50, CODE.n)),
        np.full((50, CODE.n), np.nan),
        np.full((50, CODE.n), np.inf),
    ],
    ids=["weak", "noise", "other data", "NaN", "infinite"],
)
def test_hopeless_frames_get_nothing(llrs):
    tried, run_long_lists = passes_run(llrs, long_lists.WorkAllowance())
    assert not tried and run_long_lists.hopeless == list(range(50))


def test_the_margin_is_zero_at_capacity():
    # BPSK carries half a bit a symbol at an Eb/N0 of 0.187 dB.
    code = PolarCode(4096, 2048, None)
    found = long_lists.margins(bank(list_size=1).passes(code), noisy_frames(code, 0.187, 100)[1])
    assert found.mean() == pytest.approx(0, abs=0.2)
