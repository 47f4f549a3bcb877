"""Coordinates the receiving thread and the transmitting thread of one device."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from polarsdr.io.soapy import library
from polarsdr.io.soapy.tuned_radio import Radio, reopen_together


class Transceiver:
    """A transmitter, and the receiver of the same device if that is in use.

    A half-duplex device is switched as SoapyHackRF needs it:

    - No read is made during a burst, since a read would switch the radio back.
    - One stream is started without stopping the other, since only then does the driver restore
      that direction's frequency, gain and rate.
    - Reads take whole buffers. The driver's count of them goes wrong if one is held over a switch.
    """

    def __init__(self, transmitter: Radio, receiver: Radio | None) -> None:
        self.transmitter, self.receiver = transmitter, receiver
        self.is_half_duplex = not transmitter.is_full_duplex
        #: It has failed, and sends nothing until `reopen` has succeeded.
        self.is_down = False
        #: How often it has failed. Each time, what the driver held is lost.
        self.failures = 0
        #: When a full-duplex device last showed that it works, by giving samples.
        self.alive_at = math.inf if receiver is None or self.is_half_duplex else 0.0
        self._changed = threading.Condition()
        self._is_sending = self._is_reading = self._missed_samples = False
        self._transmitter_runs = False
        self._on_air_until = 0.0

    def start_receiving(self) -> None:
        """Start the receiver, after restoring what the transmitter's set-up may have changed."""
        if self.receiver:
            if self.is_half_duplex:
                self.receiver.restore()
            self.receiver.stream.activate()

    def read(self, into: NDArray[np.complex64], timeout_s: float) -> int | None:
        """Read as `Stream.read` does, or return None during a half-duplex burst and once after."""
        assert self.receiver is not None
        with self._changed:
            if self.is_down:
                return library.TIMEOUT
            if self._missed_samples:
                if self._changed.wait_for(lambda: not self._is_sending, timeout_s):
                    self._missed_samples = False
                return None
            self._is_reading = True
        try:
            count = self.receiver.stream.read(into, timeout_s)
        finally:
            with self._changed:
                self._is_reading = False
                self._changed.notify_all()
        if count > 0 and not self.is_half_duplex:
            self.alive_at = time.monotonic()
        return count

    def begin_burst(self) -> bool:
        """Switch to transmitting, and return whether that worked. `end_burst` must follow."""
        with self._changed:
            if self.is_down:
                return False
            self._is_sending = True
            if self.is_half_duplex:
                self._missed_samples = True
                self._changed.wait_for(lambda: not self._is_reading)
        if not self._transmitter_runs:
            with self._failing_on_error():
                self.transmitter.stream.activate()
                self._transmitter_runs = True
        return not self.is_down

    def end_burst(self, on_air_until: float) -> None:
        """Switch a half-duplex radio back, which discards the samples that have not left.

        `on_air_until` is the time at which the burst's last sample leaves.
        """
        if self._is_sending and self.is_half_duplex and not self.is_down:
            self._transmitter_runs = False
            with self._failing_on_error():
                if self.receiver:
                    self.receiver.stream.activate()
                else:
                    self.transmitter.stream.deactivate()
        with self._changed:
            self._is_sending, self._on_air_until = False, on_air_until
            self._changed.notify_all()

    @contextmanager
    def between_bursts(self) -> Iterator[None]:
        """Wait until no burst is on the air, and hold off the next while a setting changes."""
        with self._changed:
            while self._is_sending or time.monotonic() < self._on_air_until:
                self._changed.wait(
                    None if self._is_sending else self._on_air_until - time.monotonic()
                )
            yield

    def fail(self) -> None:
        """Mark the device as down until it is reopened."""
        with self._changed:
            if not self.is_down:
                self.is_down, self.failures = True, self.failures + 1

    def reopen(self, stop: threading.Event) -> bool:
        """Try until the device works again, or `stop` is set. No read may be under way."""
        self.fail()
        with self.between_bursts():
            self._transmitter_runs = self._missed_samples = False
        radios = [radio for radio in (self.receiver, self.transmitter) if radio]
        self.is_down = not reopen_together(radios, self.start_receiving, stop)
        return not self.is_down

    @contextmanager
    def _failing_on_error(self) -> Iterator[None]:
        try:
            yield
        except library.RadioError:
            self.fail()
