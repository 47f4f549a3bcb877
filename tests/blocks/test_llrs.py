from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polarsdr import PolarCode
from polarsdr.base.cpu import supported
from polarsdr.blocks.llrs import Llrs
from polarsdr.code.awgn import noisy_frames
from polarsdr.stream.batches import Samples

CODE, SHORT = PolarCode(), PolarCode(32, 8, None)


def estimate(samples, code=CODE, cuts=()):
    block, samples = Llrs(code), samples.ravel()
    pieces = [Samples(samples[a:b], a) for a, b in pairwise([0, *sorted(cuts), len(samples)])]
    batches = [frames for piece in pieces for frames in block.process(piece)]
    return np.vstack([b.llrs for b in batches]), np.hstack([b.rows["esn0_db"] for b in batches])


@pytest.mark.parametrize("gain", [1e-25, 1, 1e25])
@pytest.mark.parametrize("ebn0_db", [2, 8, 30])
def test_llrs_are_true_whatever_the_gain(ebn0_db, gain):
    _, true = noisy_frames(CODE, ebn0_db, 300)
    llrs, esn0_db = estimate(true * np.float32(gain))
    assert np.mean(llrs[30:] / true[30:]) == pytest.approx(1, abs=0.05)
    assert esn0_db[30:].mean() == pytest.approx(ebn0_db - 3.01, abs=0.15)
    assert esn0_db[30:].std() < 0.2


@given(st.lists(st.integers(0, 32 * 40), max_size=30))
def test_cuts_change_nothing(cuts):
    _, samples = noisy_frames(SHORT, 4, 40)
    samples[10:20] *= 50
    for whole, cut in zip(estimate(samples, SHORT), estimate(samples, SHORT, cuts), strict=True):
        assert np.array_equal(whole, cut)


@pytest.mark.parametrize("gain", [1e-3, 0.7, 1.4, 1e3])
@pytest.mark.parametrize("place", [0, 100, 900])
def test_it_is_right_again_soon_after_a_jump_in_gain(gain, place):
    _, true = noisy_frames(CODE, 5, 100)
    samples = true.ravel().copy()
    samples[50 * 1024 + place :] *= gain
    llrs, _ = estimate(samples)
    assert np.abs(np.median(llrs / true, axis=1)[53:] - 1).max() < 0.2


@pytest.mark.parametrize("fault", [np.nan, np.inf, 3e38])
def test_a_burst_leaves_the_other_frames_alone(fault):
    _, true = noisy_frames(CODE, 5, 100)
    samples = true.copy()
    samples[50, 100:400] = fault
    llrs, esn0_db = estimate(samples)
    assert np.abs(esn0_db[30:] - 2).max() < 0.3
    assert np.abs(np.median(llrs[51:] / true[51:], axis=1) - 1).max() < 0.07
    assert (np.sign(llrs[50, 400:]) == np.sign(true[50, 400:])).all()


def test_every_instruction_set_agrees(monkeypatch):
    results = []
    for isa in supported():
        monkeypatch.setenv("POLARSDR_ISA", isa)
        results.append(estimate(noisy_frames(CODE, 2, 20)[1])[0])
    assert all(np.array_equal(results[0], result) for result in results)


def test_each_frame_arrives_with_its_last_sample():
    stamps = np.array([31, 32, 70, 96]), np.array([1.0, 2.0, 3.0, 4.0])
    (frames,) = Llrs(SHORT).process(Samples(np.ones(96, np.float32), messages=stamps))
    assert frames.arrival.tolist() == [2, 3, 4]
    (frames,) = Llrs(SHORT).process(Samples(np.ones(100, np.float32), arrival=200, clock_hz=1))
    assert frames.arrival.tolist() == [132, 164, 196]


def test_lone_frames_keep_their_arrays_while_later_ones_come():
    _, samples = noisy_frames(CODE, 5, 200)
    block = Llrs(CODE)
    batches = [Samples(frame, i * CODE.n, float(i)) for i, frame in enumerate(samples)]
    lone = [frames for batch in batches for frames in block.process(batch)]
    assert np.array_equal(np.vstack([frames.llrs for frames in lone]), estimate(samples)[0])
    assert [frames.arrival.item() for frames in lone] == list(range(200))
    assert [frames.rows["sample_index"].item() // CODE.n for frames in lone] == list(range(200))
