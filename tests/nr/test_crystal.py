"""The radio's crystal error and the blocks' frequency are right, or not stated."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polarsdr.modem.dsp.iq import phasors
from polarsdr.nr.advice import crystal_advice
from polarsdr.nr.crystal import (
    CarrierEstimate,
    ClockEstimator,
    Ppm,
    Tuning,
    consensus,
    nominal_frequency,
)
from polarsdr.nr.jobs import decode_all
from polarsdr.nr.ofdm import PREFIX
from polarsdr.nr.receiver import CellReceiver
from polarsdr.nr.synthesis import Cell, noise
from tests.nr.support import followed

RATE, CENTRE_HZ = 3.84e6, 1842.05e6


def assert_covers(error, ppm, within):
    assert abs(error.value - ppm) <= error.uncertainty <= within


@pytest.mark.parametrize(
    ("case", "frequency_hz", "raster_hz", "ppm"),
    [
        ("C", 1904.44e6, 1904.45e6, 0),
        ("C", 3619.08e6, 3619.2e6, 0),  # OpenAirInterface's example
        ("C", 3619.08e6, 3619.2e6, -33),  # it is heard right on the raster
        ("A", 1842.055e6, 1842.05e6, 21),
    ],
)
def test_a_cell_off_the_raster(case, frequency_hz, raster_hz, ppm):
    cell, scs_hz = Cell(7, case, frequency_hz, dci_level=0), 15_000 if case == "A" else 30_000
    rate = 256 * scs_hz
    receiver = followed(cell.samples(rate, raster_hz, 0.2, ppm), rate, raster_hz, scs_hz=scs_hz)
    (found,) = receiver.cells
    assert (found["ssb_frequency_hz"], found["ssb_frequency_uncertainty_hz"]) == (frequency_hz, 0)
    assert_covers(receiver.beam_list.crystal(), ppm, 0.6)


@pytest.mark.parametrize("seed", range(4))
def test_a_weak_cell_between_two_points_of_the_raster(seed):
    samples = Cell(dci_level=0).samples(RATE, CENTRE_HZ, 0.5, ppm=-35)
    receiver = CellReceiver(RATE, CENTRE_HZ, (15_000,))
    receiver.finder.ppm = -35  # only to spare the search
    decode_all(receiver.process(samples + noise(len(samples), RATE, 15_000, -8, seed)))
    assert [cell["ssb_frequency_hz"] for cell in receiver.cells] == [CENTRE_HZ]
    assert_covers(receiver.beam_list.crystal(), -35, 0.8)


def test_the_error_is_refined_as_blocks_come():
    samples = Cell(dci_level=0).samples(RATE, CENTRE_HZ, 0.4, ppm=17)
    receiver = followed(samples[: round(0.03 * RATE)], RATE, CENTRE_HZ)
    (cell,) = receiver.cells
    assert cell["ppm"] is cell["ppm_uncertainty"] is receiver.beam_list.crystal() is None
    assert cell["ssb_frequency_uncertainty_hz"] > 0
    assert "--ppm" not in crystal_advice(receiver.beam_list)
    decode_all(receiver.process(samples[round(0.03 * RATE) :]))
    assert_covers(receiver.beam_list.crystal(), 17, 0.2)
    assert "±" in crystal_advice(receiver.beam_list)


def test_the_timing_needs_no_frequency():
    samples = Cell(dci_level=0).samples(RATE, CENTRE_HZ, 0.2, ppm=-28)
    assert_covers(followed(samples, RATE, None).beam_list.crystal(), -28, 0.6)


@pytest.mark.parametrize("clock_ppm", [0, 0.4, 12])
def test_a_correction_of_the_tuning_alone_is_allowed_for(clock_ppm):
    """The crystal is 12.4 ppm fast, and 12 of them are corrected."""
    left = 0.4 + clock_ppm
    tuned_hz = CENTRE_HZ / (1 + clock_ppm * 1e-6)
    receiver = CellReceiver(RATE, None, (15_000,))
    receiver.retune(Tuning(CENTRE_HZ, None, 12, clock_ppm))
    decode_all(receiver.process(Cell(dci_level=0).samples(RATE, tuned_hz, 0.2, left)))
    assert_covers(receiver.beam_list.crystal(), 12.4, 0.2)


def test_a_shifted_recording_gives_no_error():
    samples = Cell(dci_level=0).samples(RATE, CENTRE_HZ, 0.2)
    receiver = followed(samples * phasors(32_400 / RATE * np.arange(len(samples))), RATE, CENTRE_HZ)
    assert [(cell["ssb_frequency_hz"], cell["ppm"]) for cell in receiver.cells] == [
        (CENTRE_HZ, None)
    ]
    assert "tuning seems -17.6 ppm off" in crystal_advice(receiver.beam_list)


@given(st.integers(4, 200), st.floats(0.05, 0.95), st.floats(-3e-6, 3e-6))
def test_an_echo_that_takes_over_widens_the_uncertainty(count, share, delay_s):
    timing = ClockEstimator(RATE, 15_000)
    for period in range(count):
        start_s = 0.02 * period * 1.00001 + delay_s * (period > share * count)
        timing.add(period, RATE * start_s, 20, np.ones(240, np.complex64))
    assert_covers(timing.error(), 10, np.inf)


@given(
    st.integers(600, 2900),
    st.integers(0, 199),
    st.floats(-50, 50),
    st.floats(0.01, 20),
    st.floats(-1, 1),
)
def test_the_stated_uncertainty_covers_the_true_error(mhz, steps, ppm, uncertainty, luck):
    centre_hz, true_hz = mhz * 1e6, mhz * 1e6 + 5000 * steps
    offset_hz = true_hz / (1 + ppm * 1e-6) - centre_hz
    carrier = CarrierEstimate(offset_hz, 50, -true_hz * (1 + PREFIX) / 15_000 % 1, 0.02, 15_000)
    place = nominal_frequency(
        carrier, Tuning(centre_hz), Ppm(ppm + luck * uncertainty, uncertainty)
    )
    assert abs(centre_hz + place.offset_hz - true_hz) <= place.uncertainty_hz
    assert place.tuning_ppm is None
    if place.error:
        assert_covers(place.error, ppm, 2)


@pytest.mark.parametrize("seed", range(6))
def test_fading_echoes_leave_the_figures_true(seed):
    rng, rate, seconds = np.random.default_rng(seed), 2.4e6, 0.085 * (1 + seed % 3)
    times_s, samples = np.arange(0, seconds, 1e-4), 0
    for delay_s, power in ((0, 0.4), (0.4e-6, 0.3), (1.1e-6, 0.2), (2.3e-6, 0.1)):
        cycles = 3 * np.cos(rng.uniform(0, 7, (6, 1))) * times_s + rng.uniform(size=(6, 1))
        path = Cell(dci_level=0, delay_s=0.003 + delay_s).samples(rate, CENTRE_HZ, seconds, 20)
        samples += (
            path * (phasors(cycles).sum(axis=0) * (power / 6) ** 0.5).repeat(240)[: len(path)]
        )
    receiver = followed(samples, rate, CENTRE_HZ)
    (cell,) = receiver.cells
    assert abs(cell["ssb_frequency_hz"] - CENTRE_HZ) <= cell["ssb_frequency_uncertainty_hz"]
    assert_covers(receiver.beam_list.clock(), 20, np.inf)


def test_base_stations_that_disagree():
    assert consensus([Ppm(10, 0.1), Ppm(10.1, 0.1), Ppm(30, 0.1)]) == Ppm(10.1, 0.1)
    assert consensus([Ppm(10, 0.1), Ppm(30, 0.1)]) is None
