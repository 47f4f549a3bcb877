"""The sink that sends IQ samples to a SoapySDR radio."""

import math
import time

import numpy as np
from numpy.typing import NDArray

from polarsdr.blocks.radio import ERROR_PAUSE_S, LOWER_RATE_ADVICE, TIMEOUT_S, RadioStage
from polarsdr.io.soapy import library
from polarsdr.io.soapy.tuned_radio import Radio
from polarsdr.stream.batches import Samples
from polarsdr.stream.block import Sink
from polarsdr.stream.context import Context
from polarsdr.stream.receipts import Sent

_MIN_PADDING_SAMPLES = 16  # after a burst, to flush the radio's filters
# Some drivers would take many seconds of samples, which an interrupted run could not wait for.
# So writes stay at most this far ahead of the air, in seconds or in buffers if that is more.
_AHEAD_S, _AHEAD_BUFFERS = 0.5, 4
_MAX_DRAIN_ON_STOP_S = 3.0
_CLOCK_ERROR = 2e-4  # the share by which the radio's clock may lag the computer's
_MIN_WRITE_SAMPLES = 4096  # keeps the cost per call small where the MTU is tiny
_MAX_EVENTS_PER_WRITE = 16  # a driver may repeat one status for ever


class RadioSink(RadioStage, Sink):
    """Transmits on `frequency`, which has no default, and only when there is something to send.

    It refuses to start if the radio tunes more than 1 kHz or 10 ppm away, whichever is more.
    Without `gain` it uses the lowest. It stays about half a second ahead of the air, and lets that
    much go out when it is stopped. `frames` and `bytes_sent` count only what has left the radio,
    and a run whose radio lost samples fails.
    """

    takes = Samples
    faults = ("underflows", "timeouts", "errors", "reopens")
    shared_counts = ("sample_rate", "frequency_hz")
    _lead_s = 0.005  # of silence before a burst, while the radio's transmitter settles
    _active = _in_burst = _in_fault = _lost_samples = False
    _on_air_since = _on_air_until = 0.0
    _burst_samples = 0  # the samples of this burst that the driver has accepted
    _taken = 0  # the stream index up to which the driver has accepted samples
    _sent = 0  # the stream index up to which they have left the radio
    _drain_deadline = math.inf

    def open(self, context: Context) -> None:
        super().open(context)
        radio = self._open_radio(context, library.TX)
        self._held_samples = max(radio.buffer_samples, radio.driver.held_samples)
        self._buffer_s = self._held_samples / radio.sample_rate
        self._delay_s = radio.driver.send_delay_s + radio.driver.buffers_in_flight * self._buffer_s
        self._report(radio)

    def write(self, batch: Samples) -> None:
        radio = self._radio
        assert radio is not None
        if not (len(batch) or self._in_burst):
            return
        if not self._active:
            radio.stream.activate()
            self._active = True
        if not self._in_burst:
            self._burst_samples = 0
            self._send(radio, np.zeros(int(self._lead_s * radio.sample_rate) + 1, np.complex64))
            self._in_burst = True
        self._taken = batch.index + self._send(
            radio, np.ascontiguousarray(batch.data, np.complex64)
        )
        # With more to send, the next burst pushes this one out.
        if batch.ends_burst and not self.context.load.backlog:
            self._end_burst(radio)
        self.tick()

    def tick(self) -> None:
        """Report how many samples have surely left the radio."""
        if radio := self._radio:
            held_s = self._drained_at() - self._confirmed_until()
            held = max(held_s, 0) * radio.sample_rate
            if self._in_burst:
                held += self._held_samples
            if not self._in_fault:
                self._sent = max(self._sent, self._taken - math.ceil(held))
            self._report(radio)

    def flush(self) -> None:
        """Wait for the samples that the driver holds: closing its stream would discard them."""
        if not (radio := self._radio) or not self._active:
            return
        if self._in_burst:
            self._end_burst(radio)
        while (held_s := self._drained_at() - time.monotonic()) > 0 and self._may_wait():
            time.sleep(min(held_s, TIMEOUT_S))
        self.tick()
        self._in_burst = False
        self._read_events(radio)
        if self._lost_samples:
            self.context.fail("the radio lost samples that it had taken: not all was sent")

    def close(self) -> None:
        if self._radio:
            self._radio.close()

    def _report(self, radio: Radio) -> None:
        self.context.report(Sent(radio.sample_rate, self._sent, self._on_air_until))

    def _confirmed_until(self) -> float:
        """Return the time up to which the radio is assumed to have transmitted."""
        return time.monotonic()

    def _drained_at(self) -> float:
        """Return the time by which every accepted sample will have left the radio."""
        drift_s = _CLOCK_ERROR * (self._on_air_until - self._on_air_since)
        return self._on_air_until + drift_s + self._delay_s

    def _may_wait(self) -> bool:
        """Return whether to wait for the radio. A stopped run waits briefly, for a healthy one."""
        if not self.context.stopping.is_set():
            return True
        self._drain_deadline = min(self._drain_deadline, time.monotonic() + _MAX_DRAIN_ON_STOP_S)
        return not self._in_fault and time.monotonic() < self._drain_deadline

    def _end_burst(self, radio: Radio) -> None:
        """Pad the burst, since some drivers ignore END_BURST and send only full buffers."""
        self._in_burst = False
        size = self._held_samples
        if radio.driver.obeys_end_burst:
            size = _MIN_PADDING_SAMPLES
        elif radio.driver.sends_whole_buffers:
            size -= self._burst_samples % size
        padding = np.zeros(size, np.complex64)
        self._in_burst = self._send(radio, padding, ends_burst=True) < len(padding)

    def _send(self, radio: Radio, samples: NDArray[np.complex64], ends_burst: bool = False) -> int:
        """Write the samples, and return how many were accepted: all, unless it stops or aborts."""
        alive_at, done = time.monotonic(), 0
        while done < len(samples) and self._may_wait():
            if self._wait_for_room():
                alive_at = time.monotonic()
                continue
            piece = samples[done : done + self._write_size(radio, len(samples) - done)]
            is_last = ends_burst and done + len(piece) == len(samples)
            count, now = radio.stream.write(piece, is_last, TIMEOUT_S), time.monotonic()
            if count == radio.driver.failed_write:
                count, self._lost_samples, self._burst_samples = library.STREAM_ERROR, True, 0
            if count > 0:
                if now > self._on_air_until:
                    self._on_air_since = self._on_air_until = now
                self._on_air_until += count / radio.sample_rate
                done, alive_at = done + count, now
                self._in_fault, self._failed_reopens = False, 0
                self._read_events(radio)
                self._burst_samples += count
                continue
            if count == library.UNDERFLOW:
                self._count_underflow()
            elif not self._in_fault:
                self._in_fault = self._count_fault_onset(count, now - alive_at)
            elif self._should_abort(now - alive_at):
                break
            elif self._reopen_if_dead(radio, now - alive_at, self.context.stopping):
                alive_at, self._burst_samples = time.monotonic(), 0
                if not self.context.stopping.is_set():
                    self._lost_samples = True
            time.sleep(ERROR_PAUSE_S)
        return done

    def _should_abort(self, silent_s: float) -> bool:
        return False

    def _wait_for_room(self) -> bool:
        """Sleep if the writes are too far ahead of the air, and return whether they were."""
        drift_s = _CLOCK_ERROR * (self._on_air_until - self._on_air_since)
        allowed_s = max(_AHEAD_S, _AHEAD_BUFFERS * self._buffer_s) + drift_s
        if (early_s := self._on_air_until - allowed_s - time.monotonic()) > 0:
            time.sleep(min(early_s, TIMEOUT_S))
        return early_s > 0

    def _write_size(self, radio: Radio, left: int) -> int:
        failure = radio.driver.failed_write
        if not (failure or radio.driver.sends_whole_buffers):
            return max(_MIN_WRITE_SAMPLES, radio.buffer_samples)
        # Within one buffer the driver accepts all or nothing. A write must not have the size that
        # stands for a failure, or its success could not be told from one.
        size = min(left, radio.buffer_samples - self._burst_samples % radio.buffer_samples)
        return size - 1 if size == failure else size

    def _read_events(self, radio: Radio) -> None:
        for _ in range(_MAX_EVENTS_PER_WRITE):
            event = radio.stream.status()
            if event == library.UNDERFLOW:
                self._count_underflow()
            elif event in (library.CORRUPTION, library.STREAM_ERROR, library.TIME_ERROR):
                self._count_fault("errors", f"the radio reported: {library.error_name(event)}")
                self._lost_samples = True
            elif event != 0:
                return

    def _count_underflow(self) -> None:
        # Between bursts a radio runs dry by design, and a HackRF until its first buffer is full.
        if self._in_burst and self._burst_samples >= self._held_samples:
            self._count_fault(
                "underflows", f"the radio ran out of samples within a frame. {LOWER_RATE_ADVICE}"
            )
