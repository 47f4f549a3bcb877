"""The source that reads IQ samples from a SoapySDR radio.

A thread of its own reads the driver, so that slow decoding never makes the radio overflow. Each
sample's arrival time comes from `SampleClock`, so a backlog in the driver counts as latency. The
radio's constant delay, through its filters and its cable, cannot be seen.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from polarsdr.blocks.radio import ERROR_PAUSE_S, LOWER_RATE_ADVICE, TIMEOUT_S, RadioStage
from polarsdr.io.soapy import library
from polarsdr.io.soapy.clock import SampleClock
from polarsdr.io.soapy.device import with_suffix
from polarsdr.io.soapy.rate_meter import RATE_TOLERANCE, RateMeter
from polarsdr.io.soapy.tuned_radio import MIN_BUFFER_SAMPLES, Radio
from polarsdr.stream.batches import Change, Samples
from polarsdr.stream.block import Source
from polarsdr.stream.context import Context
from polarsdr.stream.sample_queue import SamplePiece, SampleQueue

_QUEUE_S = 2.0  # how far decoding may fall behind before the oldest samples are dropped
# With a latency budget, the driver's buffers and the queue are sized from it.
_BUFFERS_PER_BUDGET, _BUDGETS_PER_QUEUE, _MIN_QUEUE_S = 4, 10, 0.1
_MAX_QUEUED_SAMPLES = 1 << 24  # 128 MiB
_BATCH_SAMPLES = 1 << 18  # the most in one batch, when there is a backlog
_RATE_CHECK_S = 1.5  # the true sample rate is measured for this long at the start
_MAX_DRIVER_WAIT_S = 5 * TIMEOUT_S  # after which the reader is taken to be stuck or reopening
#: Returned in place of a sample count while a half-duplex radio transmits.
PAUSED = -1000


class _TimedChange(NamedTuple):
    """A change of the radio's settings, made between two times of `time.monotonic()`."""

    change: Change
    began: float
    ended: float


class RadioSource(RadioStage, Source):
    """Receives from a SoapySDR radio at `frequency`, which has no default.

    Without decibels in `gain`, or in `gains` as in LNA=16,VGA=20, automatic gain control is on if
    the radio has it. `bandwidth` is that of the analogue filter, which by default follows the
    sample rate. Without `sample_rate`, it takes the first rate that the radio offers from
    `wanted_rate` up. A radio that stays silent for `watchdog_s` is reopened.

    If decoding falls 2 s or 2^24 samples behind, the oldest samples are dropped and counted. With a
    budget that limit is ten budgets, and at least 0.1 s. The buffers of an RTL-SDR, a PlutoSDR or a
    bladeRF last 20 ms, or a quarter of the budget if that is less. Other drivers keep their own,
    unless `stream_args` changes them.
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
        self._settings_lock = threading.Lock()  # held while the radio is set, or opened again
        self._in_force = self._tuned_to = _settings_of(radio, self._settings.ppm)
        self._pending_changes: deque[_TimedChange] = deque()  # which the reader has not reached yet
        self._changes: deque[tuple[int, Change]] = deque()  # each with its first sample
        self._after_change: Samples | None = None
        self._samples_retuning = 0
        # A radio cannot wait, so a full queue drops samples of any age.
        self._queue = SampleQueue(np.complex64, self._queue_bytes(), -math.inf, radio.sample_rate)
        self._check_buffers(radio)

    def start(self) -> None:
        radio = self._radio
        assert radio is not None
        radio.stream.activate()
        self._reader = self.context.spawn(lambda: self._read_loop(radio), "radio")

    def read(self, timeout_s: float) -> Samples | Change | None:
        batch = self._after_change or self._queue.take(_BATCH_SAMPLES, timeout_s)
        self._after_change = None
        if self._queue.dropped:
            self.context.warn(
                f"the receiver fell behind, and samples were dropped. {LOWER_RATE_ADVICE}"
            )
        if batch and self._changes and (index := self._changes[0][0]) < batch.end:
            if index <= batch.index:
                self._after_change, change = batch, self._changes.popleft()[1]
                self._in_force = self._in_force | change.values
                return change
            batch, self._after_change = _split_at(batch, index)
        self.backlog = self._queue.samples / len(batch) if batch else 0.0
        return batch

    def settings(self) -> dict[str, Any]:
        return self._in_force if self._radio else {}

    def prepare(self, values: dict[str, Any]) -> None:
        """Set the radio, and write the values as it rounded them into `values`.

        The change enters the stream after the samples that were taken before it.
        """
        wanted = {key: value for key, value in values.items() if key != "budget"}
        if not wanted:
            return
        radio = self._radio
        assert radio is not None
        if not self._settings_lock.acquire(timeout=_MAX_DRIVER_WAIT_S):
            raise ValueError(f"{radio.label} has stopped, and cannot be set until it is back")
        try:
            began = time.monotonic()
            self._apply_settings(radio, wanted)
            before = self._tuned_to
            self._tuned_to = _settings_of(radio, wanted.get("ppm", before["ppm"]))
            values |= self._tuned_to
            if new := dict(self._tuned_to.items() - before.items()):
                self._pending_changes.append(_TimedChange(Change(new), began, time.monotonic()))
        finally:
            self._settings_lock.release()

    def apply(self, prepared: None) -> None:
        self._queue.limit(self._queue_bytes(), -math.inf)
        # Shorter buffers cost a gap on some drivers, so those that are short enough stay.
        if (budget_s := self.context.budget_s) and self._buffer_s > budget_s / 2:
            self._fit_buffers_to(budget_s)  # the reader thread applies it

    def counts(self) -> dict[str, Any]:
        counts = super().counts()
        return counts | {"samples_retuning": self._samples_retuning if self._radio else 0}

    def close(self) -> None:
        if self._reader:
            self._closing.set()
            self._reader.join(timeout=_MAX_DRIVER_WAIT_S)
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

    def _queue_bytes(self) -> int:
        """Return the capacity of the sample queue under the current budget."""
        budget_s, rate = self.context.budget_s, self.context.sample_rate or 0
        queue_s = max(_MIN_QUEUE_S, budget_s * _BUDGETS_PER_QUEUE) if budget_s else _QUEUE_S
        return np.dtype(np.complex64).itemsize * min(int(queue_s * rate), _MAX_QUEUED_SAMPLES)

    def _apply_settings(self, radio: Radio, values: dict[str, Any]) -> None:
        radio.change(**values)

    def _fit_buffers_to(self, budget_s: float | None) -> None:
        self._buffer_s = min(self._buffer_s, (budget_s or math.inf) / _BUFFERS_PER_BUDGET)

    def _shorten_buffers(self, radio: Radio) -> bool:
        """Apply a shorter `_buffer_s`, and return whether that left a gap in the samples."""
        self._read_samples = max(MIN_BUFFER_SAMPLES, int(self._buffer_s * radio.sample_rate))
        return radio.shorten_buffers(self._buffer_s)

    def _check_buffers(self, radio: Radio) -> None:
        held_s = max(radio.buffer_samples, MIN_BUFFER_SAMPLES) / radio.sample_rate
        if (budget_s := self.context.budget_s) and held_s >= budget_s:
            self.context.warn(
                f"this radio cannot meet a budget of {budget_s * 1e3:.3g} ms: it hands over "
                f"{held_s * 1e3:.3g} ms of samples at a time. Raise --budget or --sample-rate"
            )

    def _check_rate(
        self, meter: RateMeter, count: int, now: float, radio: Radio
    ) -> RateMeter | None:
        """Warn if the true sample rate is off. Return the meter, or None once it is done."""
        meter.add(count, now)
        if meter.seconds < _RATE_CHECK_S or not (rate := meter.rate()):
            return meter
        if abs(rate / radio.sample_rate - 1) > RATE_TOLERANCE:
            self.context.warn(
                f"{radio.label} delivers about {with_suffix(float(f'{rate:.3g}'))} samples a "
                f"second, not {with_suffix(radio.sample_rate)}: `polarsdr doctor` says more"
            )
        return None

    def _transfer(self, radio: Radio, buffer: NDArray[np.complex64]) -> int:
        return radio.stream.read(buffer, TIMEOUT_S)

    def _read_loop(self, radio: Radio) -> None:
        """Move samples from the driver to the queue until `close`, and count the faults."""
        clock = SampleClock(radio.sample_rate, radio.buffer_samples)
        buffer_s, buffer = self._buffer_s, np.empty(self._read_samples, np.complex64)
        alive_at, gap, in_fault, paused = time.monotonic(), False, False, False
        self._lost_while_retuning: int | None = None  # samples lost within a discarded stretch
        meter: RateMeter | None = RateMeter()
        while not self._closing.is_set():
            if buffer_s != self._buffer_s:
                with self._settings_lock:
                    buffer_s, gap = self._buffer_s, self._shorten_buffers(radio) or gap
                buffer = buffer[: self._read_samples]
                self._check_buffers(radio)
            count = self._transfer(radio, buffer)
            now = time.monotonic()
            if count > 0:
                self._failed_reopens = 0
                if meter:
                    meter = self._check_rate(RateMeter() if gap else meter, count, now, radio)
                lost = clock.advance(count, now, gap)
                if paused:
                    lost, paused = 0, False
                if lost and not gap:
                    self._count_fault(
                        "unreported_losses", f"the radio lost samples silently. {LOWER_RATE_ADVICE}"
                    )
                if count < min(len(buffer), radio.buffer_samples) // 2:
                    self._fault_counts["short_reads"] += 1
                data, index = buffer[:count].tobytes(), clock.end - count
                piece = SamplePiece(data, index, clock.end, clock.arrival, gap, lost)
                self._enqueue(piece, radio.sample_rate)
                alive_at, gap, in_fault = now, False, False
                continue
            if count == PAUSED:
                alive_at, gap, paused = now, True, True
                continue
            if count == library.OVERFLOW:
                self._count_fault(
                    "overflows", f"the radio overflowed, and lost samples. {LOWER_RATE_ADVICE}"
                )
                alive_at, gap = now, True
                continue
            if count not in (0, library.TIMEOUT):
                gap = True
            if not in_fault:
                in_fault = self._count_fault_onset(count, now - alive_at)
            else:
                with self._settings_lock:
                    if self._reopen_if_dead(radio, now - alive_at, self._closing):
                        alive_at, gap = time.monotonic(), True
            self._closing.wait(ERROR_PAUSE_S)

    def _enqueue(self, piece: SamplePiece, sample_rate: float) -> None:
        """Queue the samples, except those that were taken while the tuner was moving."""
        count = piece.end - piece.first
        while self._pending_changes and piece.arrival >= (tuning := self._pending_changes[0]).began:
            if tuning.change.retunes and piece.arrival - count / sample_rate < tuning.ended:
                self._samples_retuning += count
                self._lost_while_retuning = (self._lost_while_retuning or 0) + piece.lost
                return
            self._changes.append((piece.first, self._pending_changes.popleft().change))
            piece = piece._replace(gap=piece.gap or tuning.change.retunes)
        if self._lost_while_retuning is not None:
            piece, self._lost_while_retuning = (
                piece._replace(gap=True, lost=piece.lost + self._lost_while_retuning),
                None,
            )
        self._queue.put(piece)


def _settings_of(radio: Radio, ppm: float) -> dict[str, Any]:
    gain = "auto" if radio.gain_db is None else radio.gain_db
    return {"frequency": radio.frequency_hz, "gain": gain, "ppm": ppm}


def _split_at(batch: Samples, index: int) -> tuple[Samples, Samples]:
    """Return the samples before this stream index, and the rest."""
    count, arrival = index - batch.index, float(batch.arrival_of(index - 1))
    rest = replace(batch, data=batch.data[count:], index=index, gap=False, lost=0)
    return replace(batch, data=batch.data[:count], arrival=arrival), rest
