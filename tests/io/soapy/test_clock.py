"""The sample clock, on simulated read times."""

import numpy as np
import pytest

from polarsdr.io.soapy.clock import SampleClock

RATE, BUFFER = 1e6, 4000
PERIOD = BUFFER / RATE


def follow(taken, delays):
    """Each buffer is complete at `taken`, and read after its delay, but never out of turn."""
    clock = SampleClock(RATE, BUFFER)
    reads = np.maximum.accumulate(taken + delays) + np.arange(len(taken)) * 1e-9
    steps = [(clock.advance(BUFFER, now), clock.arrival) for now in reads]
    lost, arrivals = np.array(steps).T
    return lost, arrivals - taken


@pytest.mark.parametrize("ppm", [-200, 0, 200])
def test_arrival_follows_the_samples_not_the_reads(ppm):
    taken = 50 + np.arange(20_000) * PERIOD * (1 + ppm * 1e-6)
    delays = np.random.default_rng(1).exponential(1e-3, len(taken))
    delays[5000] = 1.5  # the process is stopped, and the driver keeps everything
    lost, errors = follow(taken, delays)
    assert not lost.any()
    assert abs(errors[100:]).max() < 4e-4


def test_a_backlog_that_is_worked_off_slowly_is_no_loss():
    taken = np.arange(2000) * PERIOD
    delays = np.r_[np.zeros(500), np.linspace(0.5, 0, 500), np.zeros(1000)]
    assert not follow(taken, delays)[0].any()


def test_a_loss_that_the_driver_hides_is_found():
    taken = np.delete(np.arange(1000), [300, 301, 302]) * PERIOD
    lost, errors = follow(taken, np.zeros(len(taken)))
    assert lost.sum() == pytest.approx(3 * BUFFER, abs=2)
    assert (lost.argmax() - 300) * PERIOD < 0.55
    assert abs(errors[lost.argmax() :]).max() < 1e-5


def test_a_reported_gap_moves_the_index():
    clock = SampleClock(RATE, BUFFER)
    clock.advance(BUFFER, 10.0)
    assert clock.advance(BUFFER, 10.0 + 6 * PERIOD, after_gap=True) == 5 * BUFFER
    assert clock.end == 7 * BUFFER
    assert clock.advance(BUFFER, 10.0 + 6 * PERIOD, after_gap=True) == 1  # never none


def test_a_starved_reader_is_late_and_loses_nothing():
    taken = np.arange(5000) * PERIOD
    delays = 0.3 + 0.25 * np.sin(taken * 2) + np.random.default_rng(1).exponential(0.01, len(taken))
    lost, errors = follow(taken, np.r_[0, delays[1:]])
    assert not lost.any()
    assert abs(errors).max() < 1e-5


def test_losses_that_never_pause_are_counted_in_the_end():
    taken = np.arange(10_000) * PERIOD * 1.5
    lost, _ = follow(taken, np.zeros(len(taken)))
    assert 17.5 < lost.sum() / RATE <= 20


def test_a_backlog_that_is_read_in_regular_bursts_is_no_loss():
    """As under a CPU quota: every burst of reads ends equally far behind."""
    taken = np.arange(5000) * PERIOD
    delays = 0.2 + PERIOD * (-np.arange(len(taken)) % 10)
    assert not follow(taken, np.r_[0, delays[1:]])[0].any()


def test_a_hidden_loss_is_found_though_half_the_reads_are_held_up():
    taken = np.delete(np.arange(1000), [300, 301, 302]) * PERIOD
    rng = np.random.default_rng(0)
    delays = rng.exponential(1e-3, len(taken)) * rng.integers(0, 2, len(taken))
    assert follow(taken, delays)[0].sum() == pytest.approx(3 * BUFFER, rel=0.05)
