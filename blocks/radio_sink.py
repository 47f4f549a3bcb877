"""IQ to a SoapySDR radio."""

import time

import numpy as np
from numpy.typing import NDArray

from polarsdr.blocks.radio import ERROR_PAUSE_S, LOWER_RATE, TIMEOUT_S, RadioStage
from polarsdr.io.soapy import library
from polarsdr.io.soapy.tuned_radio import Radio
from polarsdr.stream.batches import Samples
from polarsdr.stream.block import Sink
from polarsdr.stream.context import Context

#: Silence before a burst, while the radio's transmitter settles.
_LEAD_S = 0.005
_DRAIN_MARGIN_S, _BUFFERS_IN_FLIGHT, _MAX_DRAIN_S = 0.1, 4, 5.0
_MIN_WRITE_SAMPLES = 4096
_MAX_EVENTS_PER_WRITE = 16


class RadioSink(RadioStage, Sink):
    """Transmits on `frequency`, which has no default, and not before there is something to send."""

    takes = Samples
    faults = ("underflows", "timeouts", "errors", "reopens")
    _active = _in_burst = False
    _on_air_until = 0.0
    _burst_samples = 0  # that the driver has taken

    def open(self, context: Context) -> None:
        super().open(context)
        self._open_radio(context, library.TX)

    def write(self, batch: Samples) -> None:
        radio = self._radio
        assert radio is not None
        if self.context.stopping.is_set() or not (len(batch) or self._in_burst):
            return
        if not self._active:
            radio.stream.activate()
            self._active = True
        if not self._in_burst:
            self._burst_samples = 0
            self._send(radio, np.zeros(int(_LEAD_S * radio.sample_rate) + 1, np.complex64))
            self._in_burst = True
        self._send(radio, np.ascontiguousarray(batch.data, np.complex64))
        if batch.ends_burst:
            # Some drivers ignore the end of a burst, and send a buffer only once it is full.
            self._in_burst = False
            self._send(radio, np.zeros(radio.buffer_samples, np.complex64), ends_burst=True)

    def flush(self) -> None:
        """Wait for the samples that the driver holds: closing its stream would discard them."""
        if (radio := self._radio) and self._active:
            margin_s = (
                _DRAIN_MARGIN_S + _BUFFERS_IN_FLIGHT * radio.buffer_samples / radio.sample_rate
            )
            held_s = self._on_air_until + margin_s - time.monotonic()
            self.context.stopping.wait(min(held_s, _MAX_DRAIN_S))

    def close(self) -> None:
        if self._radio:
            self._radio.close()

    def _send(self, radio: Radio, samples: NDArray[np.complex64], ends_burst: bool = False) -> None:
        """Returns when the radio has taken every sample, or the run is stopped."""
        stopping = self.context.stopping
        alive_at, troubled = time.monotonic(), False
        while len(samples) and not stopping.is_set():
            piece = samples[: max(_MIN_WRITE_SAMPLES, radio.buffer_samples)]
            count = radio.stream.write(piece, ends_burst and len(piece) == len(samples), TIMEOUT_S)
            now = time.monotonic()
            if count > 0:
                samples = samples[count:]
                self._on_air_until = max(self._on_air_until, now) + count / radio.sample_rate
                alive_at, troubled = now, False
                self._read_events(radio)
                self._burst_samples += count
                continue
            if count == library.UNDERFLOW:
                self._underflow(radio)
            elif not troubled:
                troubled = self._count_trouble(count, now - alive_at)
            elif self._reopen_if_dead(radio, now - alive_at, stopping):
                alive_at = time.monotonic()
            stopping.wait(ERROR_PAUSE_S)

    def _read_events(self, radio: Radio) -> None:
        for _ in range(_MAX_EVENTS_PER_WRITE):
            event = radio.stream.status()
            if event == library.UNDERFLOW:
                self._underflow(radio)
            elif event != 0:
                return

    def _underflow(self, radio: Radio) -> None:
        # Between bursts a radio runs dry by design, and a HackRF until its first buffer is full.
        if self._in_burst and self._burst_samples >= radio.buffer_samples:
            self._fault("underflows", f"the radio ran out of samples within a frame. {LOWER_RATE}")
