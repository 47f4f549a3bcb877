import threading

import numpy as np
import pytest

from polarsdr.io.soapy import device, library, tuned_radio
from polarsdr.io.soapy.drivers import driver_of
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
