"""IQ from a SoapySDR radio."""

import math
import threading
import time
from collections.abc import Iterable
from typing import Any

import numpy as np

from polarsdr.blocks.radio import ERROR_PAUSE_S, LOWER_RATE, TIMEOUT_S, RadioStage
from polarsdr.io.soapy import library
from polarsdr.io.soapy.clock import SampleClock
from polarsdr.io.soapy.device import with_suffix
from polarsdr.io.soapy.flow import FLOW_TOLERANCE, FlowMeter
from polarsdr.io.soapy.tuned_radio import MIN_BUFFER_SAMPLES, Radio
from polarsdr.stream.batches import Samples
from polarsdr.stream.block import Source
from polarsdr.stream.context import Context
from polarsdr.stream.sample_queue import Piece, SampleQueue

_BUFFER_S, _QUEUE_S = 0.02, 2.0
_BUFFERS_PER_BUDGET, _BUDGETS_PER_QUEUE, _MIN_QUEUE_S = 4, 10, 0.1
_MAX_QUEUED_SAMPLES = 1 << 24
_BATCH_SAMPLES = 1 << 18
_FLOW_S = 1.5


class RadioSource(RadioStage, Source):
    """Reads in a thread of its own, so that slow decoding never makes the radio overflow.

    Without decibels in `gain` or `gains`, the radio's automatic gain control is on, if it has one.
    """

    gives = Samples
    hints_early = True
    faults = ("overflows", "unreported_losses", "timeouts", "errors", "short_reads", "reopens")
    _reader: threading.Thread | None = None

    def open(self, context: Context) -> None:
        super().open(context)
        context.edge.from_radio = True
        budget_s, buffer_s, queue_s = context.budget_s, _BUFFER_S, _QUEUE_S
        if budget_s:
            buffer_s = min(buffer_s, budget_s / _BUFFERS_PER_BUDGET)
            queue_s = max(_MIN_QUEUE_S, budget_s * _BUDGETS_PER_QUEUE)
        radio = self._open_radio(context, library.RX, buffer_s)
        context.live = True
        self._closing = threading.Event()
        self._read_samples = max(MIN_BUFFER_SAMPLES, int(buffer_s * radio.sample_rate))
        room = 8 * min(int(queue_s * radio.sample_rate), _MAX_QUEUED_SAMPLES)
        # Any sample is old enough to drop, since a radio cannot wait.
        self._queue = SampleQueue(np.complex64, room, -math.inf, radio.sample_rate)
        held_s = max(radio.buffer_samples, MIN_BUFFER_SAMPLES) / radio.sample_rate
        if budget_s and held_s >= budget_s:
            context.warn(
                f"this radio cannot meet a budget of {budget_s * 1e3:.3g} ms: it hands over "
                f"{held_s * 1e3:.3g} ms of samples at a time. Raise --budget or --sample-rate"
            )

    def start(self) -> None:
        radio = self._radio
        assert radio is not None
        radio.stream.activate()
        self._reader = self.context.spawn(lambda: self._receive(radio), "radio")

    def read(self, timeout_s: float) -> Samples | None:
        batch = self._queue.take(_BATCH_SAMPLES, timeout_s)
        self.backlog = self._queue.samples / len(batch) if batch else 0.0
        if self._queue.dropped:
            self.context.warn(f"the receiver fell behind, and samples were dropped. {LOWER_RATE}")
        return batch

    def close(self) -> None:
        if self._reader:
            self._closing.set()
            self._reader.join(timeout=5 * TIMEOUT_S)
            if self._reader.is_alive():
                return  # it is stuck inside the driver, whose memory must then stay
        if self._radio:
            self._radio.close()

    def hints(self, summary: dict[str, Any]) -> Iterable[str]:
        decoded_nothing = "decoder" in summary and not (summary["frames_ok"] or "cells" in summary)
        if (radio := self._radio) and self._reader and decoded_nothing:
            gain = "automatic gain" if radio.gain_db is None else f"{radio.gain_db:g} dB of gain"
            yield (
                f"{radio.label} listened at {with_suffix(radio.frequency_hz)} Hz with {gain}: "
                "check --frequency, --gain and --antenna."
            )

    def _check_flow(
        self, flow: FlowMeter, count: int, now: float, radio: Radio
    ) -> FlowMeter | None:
        """Returns the meter until it has measured enough."""
        flow.note(count, now)
        if flow.seconds < _FLOW_S or not (rate := flow.rate()):
            return flow
        if abs(rate / radio.sample_rate - 1) > FLOW_TOLERANCE:
            self.context.warn(
                f"{radio.label} delivers about {with_suffix(float(f'{rate:.3g}'))} samples a "
                f"second, not {with_suffix(radio.sample_rate)}: `polarsdr doctor` says more"
            )
        return None

    def _receive(self, radio: Radio) -> None:
        clock = SampleClock(radio.sample_rate, radio.buffer_samples)
        buffer = np.empty(self._read_samples, np.complex64)
        alive_at, gap, troubled = time.monotonic(), False, False
        flow: FlowMeter | None = FlowMeter()
        while not self._closing.is_set():
            count = radio.stream.read(buffer, TIMEOUT_S)
            now = time.monotonic()
            if count > 0:
                self._fruitless_reopens = 0
                flow = flow and self._check_flow(FlowMeter() if gap else flow, count, now, radio)
                lost = clock.advance(count, now, gap)
                if lost and not gap:
                    self._fault(
                        "unreported_losses", f"the radio lost samples silently. {LOWER_RATE}"
                    )
                self._fault_counts["short_reads"] += (
                    count < min(len(buffer), radio.buffer_samples) // 2
                )
                data, index = buffer[:count].tobytes(), clock.end - count
                self._queue.put(Piece(data, index, clock.end, clock.arrival, gap, lost))
                alive_at, gap, troubled = now, False, False
                continue
            if count == library.OVERFLOW:
                self._fault("overflows", f"the radio overflowed, and lost samples. {LOWER_RATE}")
                alive_at, gap = now, True
                continue
            gap |= count not in (0, library.TIMEOUT)
            if not troubled:
                troubled = self._count_trouble(count, now - alive_at)
            elif self._reopen_if_dead(radio, now - alive_at, self._closing):
                alive_at, gap = time.monotonic(), True
            self._closing.wait(ERROR_PAUSE_S)
