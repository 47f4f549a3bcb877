"""Carrier sense in white noise, with stations, bare carriers and a noise floor that moves."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polarsdr.modem.burst.transmit import Modulator
from polarsdr.modem.burst.waveform import Waveform
from polarsdr.modem.dsp.carrier_sense import CarrierSense

RATE, SYMBOL_RATE, STEP = 1e6, 250e3, 1024
IN_BAND = 1e-4 * SYMBOL_RATE / RATE  # the noise's power


class SensedChannel:
    """A detector that has measured the noise for `first_steps`, and the samples for it."""

    def __init__(self, max_busy_s=3.0, first_steps=100, search_hz=125e3):
        self.random = np.random.default_rng(1)
        self.sense = CarrierSense(RATE, SYMBOL_RATE, (-search_hz, search_hz), max_busy_s)
        self.hear(first_steps)

    def samples(self, steps, *signals):
        noise = self.random.standard_normal(2 * steps * STEP, np.float32).view(np.complex64)
        return (noise * 0.01 / 2**0.5 + sum(each(len(noise)) for each in signals)).astype("c8")

    def hear(self, steps, *signals, gain=1):
        """Whether it is busy after each step."""
        pieces = self.samples(steps, *signals).reshape(steps, STEP) * np.float32(gain)
        return np.array([self.sense.process(piece) or self.sense.is_busy for piece in pieces])


def station(esn0_db, offset_hz=0):
    def samples(count):
        modulator = Modulator(Waveform(1024, SYMBOL_RATE, offset_hz), RATE, 0.5)
        signal = np.concatenate([*modulator.fill(count // 4 + 50)])[:count]
        return signal * 2 * (IN_BAND * 10 ** (esn0_db / 10)) ** 0.5

    return samples


def carrier(db, hz=31e3):
    return lambda count: (
        (IN_BAND * 10 ** (db / 10)) ** 0.5 * np.exp(2j * np.pi * hz / RATE * np.arange(count))
    )


def test_noise_is_measured_and_leaves_the_channel_clear():
    channel = SensedChannel()
    assert channel.hear(3000).mean() < 0.003
    assert channel.sense.noise_dbfs == pytest.approx(10 * np.log10(IN_BAND), abs=0.2)


@pytest.mark.parametrize("offset_hz", [0, 60e3, -125e3])
def test_a_signal_3_db_too_weak_for_any_mode_is_sensed(offset_hz):
    channel = SensedChannel()
    assert channel.hear(300, station(-8, offset_hz)).mean() > 0.9
    assert channel.hear(100)[20:].mean() < 0.05


@pytest.mark.parametrize("esn0_db", [5, 50])
def test_a_strong_signal_is_sensed_and_let_go_within_two_steps(esn0_db):
    channel = SensedChannel()
    assert channel.hear(500, station(esn0_db))[1:].all()
    assert not channel.hear(10)[2:].any()


def test_a_strong_signal_shows_before_its_first_step_and_noise_or_a_carrier_seldom_does():
    channel = SensedChannel()
    pieces = channel.samples(500, carrier(30)).reshape(-1, 256)
    assert (
        np.mean([channel.sense.process(each) or channel.sense.is_clear for each in pieces]) > 0.97
    )
    channel = SensedChannel()
    channel.sense.process(channel.samples(1, station(10))[:400])
    assert not channel.sense.is_clear


@pytest.mark.parametrize("db", [-12, 0, 20, 50])
def test_a_bare_carrier_does_not_hold_the_channel_nor_hide_a_station(db):
    channel = SensedChannel()
    assert channel.hear(200, carrier(db), carrier(10, 0))[5:].mean() < 0.1
    assert channel.hear(100, carrier(db), carrier(10, 0), station(-4)).mean() > 0.95


def test_a_neighbouring_channel_does_not_count():
    assert SensedChannel(search_hz=5e3).hear(200, station(20, 330e3)).mean() < 0.03


def test_the_floor_follows_noise_that_rises_for_good_and_falls_again():
    channel = SensedChannel(max_busy_s=0.2)
    busy = channel.hear(600, gain=3)
    assert busy[:190].all() and busy[240:].mean() < 0.03
    channel.hear(300)
    assert channel.hear(100, station(-4)).mean() > 0.95


def test_it_recovers_from_starting_within_a_transmission_and_from_bad_samples():
    channel = SensedChannel(first_steps=0)
    assert not channel.sense.is_ready
    channel.hear(300, station(20))
    channel.hear(300)
    channel.hear(10, gain=np.nan)
    channel.hear(50, gain=0)
    assert channel.hear(100).mean() < 0.03
    assert channel.hear(100, station(-4)).mean() > 0.95


@pytest.mark.parametrize("busy_steps", [14, 40, 200])
def test_one_short_gap_teaches_the_floor_to_a_station_that_joins_a_busy_channel(busy_steps):
    channel = SensedChannel(first_steps=0)
    channel.hear(busy_steps, station(13))
    channel.hear(5)
    assert channel.hear(60, station(13))[30:].all()
    assert channel.hear(200)[5:].mean() < 0.03


def test_a_radios_first_zeros_are_not_taken_for_the_floor():
    channel = SensedChannel(first_steps=0)
    channel.hear(8, gain=0)
    assert channel.hear(300).mean() < 0.03


@settings(max_examples=10, deadline=None)
@given(st.lists(st.integers(0, 80 * STEP), max_size=8))
def test_the_result_does_not_depend_on_how_the_samples_are_cut(cuts):
    whole, cut = SensedChannel(first_steps=0), SensedChannel(first_steps=0)
    samples = np.concatenate([whole.samples(40), whole.samples(40, station(-6))])
    whole.sense.process(samples)
    for piece in np.split(samples, sorted(cuts)):
        cut.sense.process(piece)
    assert cut.sense.busy_steps == whole.sense.busy_steps > 20
    assert cut.sense.noise_dbfs == whole.sense.noise_dbfs
