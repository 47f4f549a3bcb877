"""Constructions of frozen sets."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polarsdr import PolarCode
from polarsdr.code.construction import llr_means
from polarsdr.code.nr.reliability import nr_order
from tests.support import outside_data


@pytest.mark.parametrize(
    ("n", "k", "crc", "design_ebn0", "total", "first"),
    [
        (256, 128, None, 2, 22933, 59),
        (256, 104, "crc24a", 2.902, 22933, 59),
        (1024, 512, "crc16", 2, 374458, 127),
        (1024, 496, "crc16", 1.638, 366131, 127),
    ],
)
def test_gaussian_approximation_gives_the_known_sets(n, k, crc, design_ebn0, total, first):
    positions = PolarCode(n, k, crc, design_ebn0=design_ebn0).info_positions
    assert (positions.sum(), positions[0]) == (total, first)


@given(st.integers(1, 12), st.floats(0.01, 1), st.floats(-20, 40))
def test_setting_a_digit_of_an_unfrozen_position_keeps_it_unfrozen(stages, rate, design_ebn0):
    n = 1 << stages
    positions = PolarCode(n, max(1, int(rate * n)), None, design_ebn0=design_ebn0).info_positions
    assert np.isin(positions[:, None] | 1 << np.arange(stages), positions).all()


@pytest.mark.parametrize("variance", [1e-4, 0.5, 1e7])
def test_means_stay_finite_and_the_best_channel_sums_all(variance):
    means = llr_means(1 << 15, variance)
    assert np.isfinite(means).all()
    assert means.min() >= 0
    assert means[-1] == pytest.approx(2**16 / variance)


def test_the_5g_order_is_the_standards_table():
    table = np.loadtxt(outside_data("nr/reliability_1024.txt"), int)
    assert np.array_equal(nr_order(1024), table)


@pytest.mark.parametrize("name", ["5g", "5G", "nr"])
def test_the_5g_construction_takes_the_best_of_the_positions_below_n(name):
    positions = PolarCode(32, 2, "crc6", construction=name).info_positions
    assert positions.tolist() == [15, 22, 23, 27, 28, 29, 30, 31]


def test_the_5g_construction_states_its_limit():
    with pytest.raises(ValueError, match="ends at n=1024"):
        PolarCode(2048, 100, construction="5g")
