"""The air that the link's frames must get through."""

import pytest
from tools.measure_air import CASES, Air, frames_lost

from polarsdr.modem.burst.shapes import SHAPES


@pytest.mark.parametrize("shape", [None, SHAPES[7]], ids=["format 0", "bpsk-1/2"])
@pytest.mark.parametrize("case", [name for name in CASES if "fades" not in name])
def test_real_air(case, shape):
    assert frames_lost(CASES[case], shape, 20, seed=1) <= 1


def test_an_echo_costs_little():
    assert frames_lost(Air(0.0, {"echo_db": -6, "echo_symbols": 2}), None, 100) <= 2


@pytest.mark.parametrize(("number", "esn0_db"), [(3, -4.7), (7, -1.0), (11, 1.8), (15, 4.9)])
def test_each_mode_near_its_limit(number, esn0_db):
    assert frames_lost(Air(esn0_db), SHAPES[number], 100) <= 3


def test_a_short_frames_noisy_clock_estimate_does_not_spoil_its_burst():
    # This level is 0.3 dB above that at which ideal reception loses 1%.
    assert frames_lost(Air(-3.8, burst=20), SHAPES[0], 1500) <= 15
