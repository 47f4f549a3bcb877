"""How a radio is set up for each driver's quirks, on the test radio."""

import threading
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from polarsdr.io.soapy import device, library, tuned_radio
from polarsdr.io.soapy.drivers import DRIVERS, Driver, driver_of
from polarsdr.io.soapy.settings import RadioSettings
from polarsdr.io.soapy.tuned_radio import Radio
from tests.radios import load_test_radio


@pytest.mark.parametrize("direction", [library.RX, library.TX])
def test_a_radio_that_never_came_back_is_not_called(direction):
    load_test_radio()
    radio = Radio(RadioSettings("polartest", 433.92e6, 1e6), direction, print)
    radio.stream.activate()
    stop, samples = threading.Event(), np.zeros(64, np.complex64)
    stop.set()
    assert not radio.reopen(stop)
    assert radio.stream.status() == library.TIMEOUT
    assert radio.stream.read(samples, 0) == library.STREAM_ERROR
    assert radio.stream.write(samples, False, 0) == library.STREAM_ERROR
    for use in (radio.stream.activate, lambda: radio.retune(434e6)):
        with pytest.raises(library.RadioError, match="closed"):
            use()
    radio.stream.close()


@pytest.fixture
def calls(monkeypatch):
    """The last arguments of each call that reached the test radio."""
    load_test_radio()
    seen = {}

    def call(name, *arguments):
        seen[name] = arguments[-1]
        return library.call(name, *arguments)

    monkeypatch.setattr(device, "call", call)
    return seen


def open_as(monkeypatch, driver, direction, rate, **settings):
    monkeypatch.setattr(tuned_radio, "driver_of", lambda _: driver_of(driver))
    Radio(
        RadioSettings("polartest,filter=1.5e6", 433e6, rate, **settings), direction, print
    ).close()


@pytest.mark.parametrize("direction", [library.RX, library.TX])
@pytest.mark.parametrize(
    ("driver", "rate", "given", "filter_hz"),
    [
        ("bladerf", 2e6, None, 2e6),
        ("bladerf", 24e6, None, 12e6),
        ("bladerf", 2e6, 5e6, 5e6),
        ("plutosdr", 1e6, None, 1.5e6),
        ("unheard-of", 3e6, None, 3e6),
        ("hackrf", 2e6, None, None),
    ],
)
def test_the_filter_follows_the_rate(calls, monkeypatch, direction, driver, rate, given, filter_hz):
    open_as(monkeypatch, {"driver": driver}, direction, rate, bandwidth=given)
    assert calls.get("setBandwidth") == filter_hz


def test_a_rate_whose_images_pass_the_filter_is_not_transmitted(calls, monkeypatch):
    with pytest.raises(ValueError, match=r"images.*--sample-rate 1.5M or more"):
        open_as(monkeypatch, {"driver": "bladerf"}, library.TX, 1e6)
    assert "setupStream" not in calls


@pytest.mark.parametrize(("given", "protocol"), [("", "tcp"), ("remote:prot=udp", "udp")])
def test_a_remote_radio_streams_over_tcp(calls, monkeypatch, given, protocol):
    open_as(monkeypatch, {"driver": "remote"}, library.RX, 2e6, stream_args=given)
    assert calls["setupStream"].pairs() == {"remote:prot": protocol}


def test_a_fraction_of_a_ppm_that_the_driver_would_drop_is_tuned_out(monkeypatch):
    load_test_radio()
    monkeypatch.setattr(tuned_radio, "driver_of", lambda _: Driver(whole_ppm=True))
    told = []
    with closing(
        Radio(RadioSettings("polartest", 1e9, 1e6, ppm=12.7), library.RX, told.append)
    ) as radio:
        assert radio._channel.call("getFrequencyCorrection") == 13
        assert radio._channel.call("getFrequency") == 1e9 + 300
        assert radio.clock_ppm == pytest.approx(-0.3) and not told


def test_a_busy_rtl_sdr_names_the_kernels_driver(monkeypatch):
    def refuse(arguments):
        raise library.RadioError("Unable to open RTL-SDR device")

    load_test_radio()
    monkeypatch.setattr(tuned_radio, "Device", refuse)
    with pytest.raises(library.RadioError, match="dvb_usb_rtl28xxu"):
        open_as(monkeypatch, {"driver": "rtlsdr"}, library.RX, 2e6)


@pytest.mark.parametrize(
    ("frequency_hz", "offered", "antenna"),
    [(622e6, "LNAH LNAL", "LNAL"), (3.5e9, "LNAH LNAL", "LNAH"), (3.5e9, "LNAL_NC Auto", None)],
)
def test_a_limesdr_listens_on_the_input_for_its_band(frequency_hz, offered, antenna):
    assert driver_of({"driver": "lime"}).antenna_for(frequency_hz, offered.split()) == antenna


@pytest.mark.parametrize(("driver", "rate"), [("plutosdr", 4e6), ("hackrf", 8e6), ("uhd", 7.68e6)])
def test_a_wanted_rate_is_kept_within_what_suits_the_radio(calls, monkeypatch, driver, rate):
    monkeypatch.setitem(DRIVERS, driver, replace(DRIVERS[driver], split_gain=None))
    open_as(monkeypatch, {"driver": driver}, library.RX, None, wanted_rate=7.68e6)
    assert calls["setSampleRate"] == rate
