"""IQ from a SoapySDR radio."""

import math
import threading
import time
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from polarsdr.blocks.radio import ERROR_PAUSE_S, LOWER_RATE, TIMEOUT_S, RadioStage
from polarsdr.io.soapy import library
from polarsdr.io.soapy.clock import SampleClock
from polarsdr.io.soapy.device import with_suffix
from polarsdr.io.soapy.flow import FLOW_TOLERANCE, FlowMeter
from polarsdr.io.soapy.tuned_radio import MIN_BUFFER_SAMPLES, Radio
from polarsdr.stream.batches import Change, Samples
from polarsdr.stream.block import Source
from polarsdr.stream.context import Context
from polarsdr.stream.sample_queue import Piece, SampleQueue

_QUEUE_S = 2.0
_BUFFERS_PER_BUDGET, _BUDGETS_PER_QUEUE, _MIN_QUEUE_S = 4, 10, 0.1
_MAX_QUEUED_SAMPLES = 1 << 24
_BATCH_SAMPLES = 1 << 18
_FLOW_S = 1.5
#: In place of a count of samples: the radio is not listening, by design.
PAUSED = -1000


class _Tuning(NamedTuple):
    """A change that the radio has made between two times of `time.monotonic()`."""

    change: Change
    began: float
    ended: float


class RadioSource(RadioStage, Source):
    """Reads in a thread of its own, so that slow decoding never makes the radio overflow.

    Without decibels in `gain` or `gains`, the radio's automatic gain control is on, if it has one.
    """

    gives = Samples
    hints_early = True
    faults = ("overflows", "unreported_losses", "timeouts", "errors", "short_reads", "reopens")
    settable: tuple[str, ...] = ("frequency", "gain", "ppm", "budget")
    _buffer_s = 0.02  # a budget shortens it
    _reader: threading.Thread | None = None

    def open(self, context: Context) -> None:
        super().open(context)
        context.edge.from_radio = True
        self._fit_buffers_to(context.budget_s)
        radio = self._open_radio(context, library.RX, self._buffer_s)
        context.live = True
        context.share("receiving radio", lambda: radio)  # for its `clock_ppm`
        self._closing = threading.Event()
        self._read_samples = max(MIN_BUFFER_SAMPLES, int(self._buffer_s * radio.sample_rate))
        self._steering = threading.Lock()  # held while the radio is set, or opened again
        self._in_force = self._tuned_to = _settings_of(radio, self._settings.ppm)
        self._tunings: deque[_Tuning] = deque()  # which the reader has not reached yet
        self._changes: deque[tuple[int, Change]] = deque()  # each with its first sample
        self._after_change: Samples | None = None
        self._samples_retuning = 0
        # Any sample is old enough to drop, since a radio cannot wait.
        self._queue = SampleQueue(np.complex64, self._room(), -math.inf, radio.sample_rate)
        self._check_buffers(radio)

    def start(self) -> None:
        radio = self._radio
        assert radio is not None
        radio.stream.activate()
        self._reader = self.context.spawn(lambda: self._receive(radio), "radio")

    def read(self, timeout_s: float) -> Samples | Change | None:
        batch = self._after_change or self._queue.take(_BATCH_SAMPLES, timeout_s)
        self._after_change = None
        if self._queue.dropped:
            self.context.warn(f"the receiver fell behind, and samples were dropped. {LOWER_RATE}")
        if batch and self._changes and (index := self._changes[0][0]) < batch.end:
            if index <= batch.index:
                self._after_change, change = batch, self._changes.popleft()[1]
                self._in_force = self._in_force | change.values
                return change
            batch, self._after_change = _cut(batch, index)
        self.backlog = self._queue.samples / len(batch) if batch else 0.0
        return batch

    def settings(self) -> dict[str, Any]:
        return self._in_force if self._radio else {}

    def prepare(self, values: dict[str, Any]) -> None:
        """Sets the radio. The change follows the samples that were taken before.

        It puts what the radio made of them into `values`, which `set` returns.
        """
        wanted = {key: value for key, value in values.items() if key != "budget"}
        if not wanted:
            return
        radio = self._radio
        assert radio is not None
        if not self._steering.acquire(timeout=5 * TIMEOUT_S):
            raise ValueError(f"{radio.label} has stopped, and cannot be set until it is back")
        try:
            began = time.monotonic()
            self._steer(radio, wanted)
            before = self._tuned_to
            self._tuned_to = _settings_of(radio, wanted.get("ppm", before["ppm"]))
            values |= self._tuned_to
            if new := dict(self._tuned_to.items() - before.items()):
                self._tunings.append(_Tuning(Change(new), began, time.monotonic()))
        finally:
            self._steering.release()

    def apply(self, prepared: None) -> None:
        self._queue.limit(self._room(), -math.inf)
        # Shorter buffers cost a gap on some drivers, so those that are short enough stay.
        if (budget_s := self.context.budget_s) and self._buffer_s > budget_s / 2:
            self._fit_buffers_to(budget_s)  # the reader sees it

    def counts(self) -> dict[str, Any]:
        counts = super().counts()
        return counts | {"samples_retuning": self._samples_retuning if self._radio else 0}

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

    def _room(self) -> int:
        """In the queue, in bytes."""
        budget_s, rate = self.context.budget_s, self.context.sample_rate or 0
        queue_s = max(_MIN_QUEUE_S, budget_s * _BUDGETS_PER_QUEUE) if budget_s else _QUEUE_S
        return 8 * min(int(queue_s * rate), _MAX_QUEUED_SAMPLES)

    def _steer(self, radio: Radio, values: dict[str, Any]) -> None:
        radio.change(**values)

    def _fit_buffers_to(self, budget_s: float | None) -> None:
        self._buffer_s = min(self._buffer_s, (budget_s or math.inf) / _BUFFERS_PER_BUDGET)

    def _shorten_buffers(self, radio: Radio) -> bool:
        """Returns whether that left a gap."""
        self._read_samples = max(MIN_BUFFER_SAMPLES, int(self._buffer_s * radio.sample_rate))
        return radio.shorten_buffers(self._buffer_s)

    def _check_buffers(self, radio: Radio) -> None:
        held_s = max(radio.buffer_samples, MIN_BUFFER_SAMPLES) / radio.sample_rate
        if (budget_s := self.context.budget_s) and held_s >= budget_s:
            self.context.warn(
                f"this radio cannot meet a budget of {budget_s * 1e3:.3g} ms: it hands over "
                f"{held_s * 1e3:.3g} ms of samples at a time. Raise --budget or --sample-rate"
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

    def _transfer(self, radio: Radio, buffer: NDArray[np.complex64]) -> int:
        return radio.stream.read(buffer, TIMEOUT_S)

    def _receive(self, radio: Radio) -> None:
        clock = SampleClock(radio.sample_rate, radio.buffer_samples)
        buffer_s, buffer = self._buffer_s, np.empty(self._read_samples, np.complex64)
        alive_at, gap, troubled, paused = time.monotonic(), False, False, False
        self._skipped: int | None = None  # the losses in a stretch that was left out
        flow: FlowMeter | None = FlowMeter()
        while not self._closing.is_set():
            if buffer_s != self._buffer_s:
                with self._steering:
                    buffer_s, gap = self._buffer_s, self._shorten_buffers(radio) or gap
                buffer = buffer[: self._read_samples]
                self._check_buffers(radio)
            count = self._transfer(radio, buffer)
            now = time.monotonic()
            if count > 0:
                self._fruitless_reopens = 0
                flow = flow and self._check_flow(FlowMeter() if gap else flow, count, now, radio)
                lost = clock.advance(count, now, gap)
                if paused:
                    lost, paused = 0, False
                if lost and not gap:
                    self._fault(
                        "unreported_losses", f"the radio lost samples silently. {LOWER_RATE}"
                    )
                self._fault_counts["short_reads"] += (
                    count < min(len(buffer), radio.buffer_samples) // 2
                )
                data, index = buffer[:count].tobytes(), clock.end - count
                piece = Piece(data, index, clock.end, clock.arrival, gap, lost)
                self._hand_over(piece, radio.sample_rate)
                alive_at, gap, troubled = now, False, False
                continue
            if count == PAUSED:
                alive_at, gap, paused = now, True, True
                continue
            if count == library.OVERFLOW:
                self._fault("overflows", f"the radio overflowed, and lost samples. {LOWER_RATE}")
                alive_at, gap = now, True
                continue
            gap |= count not in (0, library.TIMEOUT)
            if not troubled:
                troubled = self._count_trouble(count, now - alive_at)
            else:
                with self._steering:
                    if self._reopen_if_dead(radio, now - alive_at, self._closing):
                        alive_at, gap = time.monotonic(), True
            self._closing.wait(ERROR_PAUSE_S)

    def _hand_over(self, piece: Piece, sample_rate: float) -> None:
        """Samples that were taken while the tuner moved are of no frequency, and are left out."""
        count = piece.end - piece.first
        while self._tunings and piece.arrival >= (tuning := self._tunings[0]).began:
            if tuning.change.retunes and piece.arrival - count / sample_rate < tuning.ended:
                self._samples_retuning += count
                self._skipped = (self._skipped or 0) + piece.lost
                return
            self._changes.append((piece.first, self._tunings.popleft().change))
            piece = piece._replace(gap=piece.gap or tuning.change.retunes)
        if self._skipped is not None:
            piece, self._skipped = piece._replace(gap=True, lost=piece.lost + self._skipped), None
        self._queue.put(piece)


def _settings_of(radio: Radio, ppm: float) -> dict[str, Any]:
    gain = "auto" if radio.gain_db is None else radio.gain_db
    return {"frequency": radio.frequency_hz, "gain": gain, "ppm": ppm}


def _cut(batch: Samples, index: int) -> tuple[Samples, Samples]:
    """The samples before this index of the stream, and the rest."""
    count, arrival = index - batch.index, float(batch.arrival_of(index - 1))
    rest = replace(batch, data=batch.data[count:], index=index, gap=False, lost=0)
    return replace(batch, data=batch.data[:count], arrival=arrival), rest
