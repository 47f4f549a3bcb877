import threading

import numpy as np
import pytest

from polarsdr.io.soapy import library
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
