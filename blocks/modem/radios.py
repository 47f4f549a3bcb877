"""The modem's radio stages, on one device for both directions or on two."""

import threading
import time
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.blocks.modem.station import station_of
from polarsdr.blocks.radio import TIMEOUT_S
from polarsdr.blocks.radio_sink import RadioSink
from polarsdr.blocks.radio_source import PAUSED, RadioSource
from polarsdr.io.soapy import library
from polarsdr.io.soapy.device import device_arguments
from polarsdr.io.soapy.transceiver import Transceiver
from polarsdr.io.soapy.tuned_radio import Radio
from polarsdr.stream.batches import Samples
from polarsdr.stream.context import Context
from polarsdr.stream.receipts import Unsent

# A burst that has stalled for this long is aborted: other stations have taken the channel by then.
_MAX_STALL_S = 0.5
_DEFAULT_SWITCH_S = 0.005  # until a switch has been timed
# The switching time is the slowest of the last 16 switches. Capping it at 0.1 s above the fastest
# keeps one stall of the computer from lengthening every slot.
_TIMED_SWITCHES, _MAX_SWITCH_SPREAD_S = 16, 0.1
_SWITCH_MARGIN = 1.25  # a factor, since the next switch may be slower still
_POLL_S = 0.002  # while the driver drains
_RECEIVE_ONLY_SETTINGS = ("antenna", "gains", "channel", "stream_args")


@dataclass
class _ModemRadios:
    """What the radio source and the radio sink know of each other."""

    receiver: Radio | None = None
    sender: Transceiver | None = None
    followed: tuple[str, ...] = ()  # the receiver's settings that the transmitter follows

    @property
    def shared(self) -> Transceiver | None:
        """The transceiver, if one device serves both directions."""
        return self.sender if self.sender and self.sender.receiver else None


class ModemRadioSource(RadioSource):
    """The radio that a modem receives with.

    While it sends in half duplex it gives no samples, which does not count as a loss. Setting
    `frequency` or `ppm` waits for the end of a burst, and retunes the transmitter too, unless that
    has its own value. Setting `gain` changes only the receiver.
    """

    hints_early = False
    _buffer_s = 0.002  # short, since sensing late causes collisions

    def open(self, context: Context) -> None:
        super().open(context)
        self._radios = context.share("radios", _ModemRadios)
        self._radios.receiver = self._radio

    def start(self) -> None:
        if (shared := self._radios.shared) and shared.is_half_duplex and shared.receiver:
            shared.start_receiving()  # a half-duplex driver ignores the start that follows
            self._read_samples = shared.receiver.buffer_samples
        super().start()

    def _transfer(self, radio: Radio, buffer: NDArray[np.complex64]) -> int:
        if not (shared := self._radios.shared):
            return super()._transfer(radio, buffer)
        count = shared.read(buffer, TIMEOUT_S)
        return PAUSED if count is None else count

    def _apply_settings(self, radio: Radio, values: dict[str, Any]) -> None:
        if not (sender := self._radios.sender):
            return super()._apply_settings(radio, values)
        moved = {key: values[key] for key in self._radios.followed if key in values}
        with sender.between_bursts():
            if moved and sender.is_down:
                raise ValueError(f"{sender.transmitter.label} has stopped, and cannot be tuned")
            before = {key: getattr(sender.transmitter.settings, key) for key in moved}
            try:
                # The receiver comes last, since a half-duplex radio has one tuner.
                sender.transmitter.change(**moved)
                radio.change(**values)
            except (library.RadioError, ValueError):
                sender.transmitter.change(**before)
                radio.restore()
                raise

    def _shorten_buffers(self, radio: Radio) -> bool:
        return not self._radios.shared and super()._shorten_buffers(radio)

    def _count_fault_onset(self, code: int, silent_s: float) -> bool:
        return self._is_down() or super()._count_fault_onset(code, silent_s)

    def _is_dead(self, silent_s: float) -> bool:
        return self._is_down() or super()._is_dead(silent_s)

    def _is_down(self) -> bool:
        return bool(self._radios.shared and self._radios.shared.is_down)

    def _reopen(self, radio: Radio, stop: threading.Event) -> bool:
        return (self._radios.shared or radio).reopen(stop)


class ModemRadioSink(RadioSink):
    """The radio that a modem sends with. A setting without a `tx_` value is as for receiving.

    `antenna`, `gains`, `channel` and `stream_args` apply only to the receiver, and so does `ppm` if
    there are two radios. A burst that stalls for about half a second is aborted, and the radio is
    reopened. Its packets count in `messages_unsent` and are not sent later. With two radios, so do
    the packets whose turn comes while the transmitter is unplugged.
    """

    _lead_s = 0.0  # replaced by the TX delay, which other stations can sense
    _reopener: threading.Thread | None = None
    _is_dropping = False  # the rest of an aborted burst
    _failures = 0  # the radio's failures that have been accounted for

    def __init__(
        self,
        tx_device: str | None = None,
        tx_frequency: float | None = None,
        tx_gain: float | None = None,
        tx_antenna: str | None = None,
        tx_ppm: float | None = None,
        tx_channel: int | None = None,
        **settings: Any,
    ) -> None:
        arguments = device_arguments(settings.get("device", ""))
        self._is_same_device = tx_device is None or device_arguments(tx_device) == arguments
        settings = {
            key: value for key, value in settings.items() if key not in _RECEIVE_ONLY_SETTINGS
        }
        if isinstance(settings.get("gain"), str):
            del settings["gain"]
        if not self._is_same_device:
            settings.pop("ppm", None)
        tx_settings: dict[str, Any] = {
            "device": tx_device,
            "frequency": tx_frequency,
            "gain": tx_gain,
        }
        tx_settings |= {"antenna": tx_antenna, "ppm": tx_ppm, "channel": tx_channel}
        tx_settings = {key: value for key, value in tx_settings.items() if value is not None}
        super().__init__(**settings | tx_settings)
        common = ("frequency", "ppm") if self._is_same_device else ("frequency",)
        self._followed = tuple(key for key in common if key not in tx_settings)
        self._closing = threading.Event()
        self._switches_s: deque[float] = deque(maxlen=_TIMED_SWITCHES)

    def open(self, context: Context) -> None:
        radios = context.share("radios", _ModemRadios)
        receiver = radios.receiver
        self._shares_device_with = receiver if self._is_same_device else None
        try:
            super().open(context)
        except ValueError as error:
            raise ValueError(
                f"for sending, {error}. The sender has --tx-device, --tx-frequency and --tx-gain"
            ) from None
        radio = self._radio
        assert radio is not None
        is_shared = receiver is not None and receiver.device.handle == radio.device.handle
        self._transceiver = Transceiver(radio, receiver if is_shared else None)
        radios.sender, radios.followed = self._transceiver, self._followed
        self._update_turnaround(radio)

    def write(self, batch: Samples) -> None:
        radio, transceiver = self._radio, self._transceiver
        assert radio is not None
        if len(batch) and not (self._in_burst or self._is_dropping):
            self._begin_burst(radio)
        if self._in_burst:
            if self._send(radio, np.ascontiguousarray(batch.data, np.complex64)) == len(batch):
                self._taken = batch.end
                if batch.ends_burst:
                    self._end_burst(radio)
            else:
                self._abort_burst()
        if self._is_dropping:
            self._report_unsent(batch.end)
            self._is_dropping = not batch.ends_burst
        if transceiver.is_down and not transceiver.receiver:
            self._reopen_in_background()
        self.tick()

    def tick(self) -> None:
        if self._lost_samples or self._failures != self._transceiver.failures:
            self._lost_samples, self._failures = False, self._transceiver.failures
            self._report_unsent(self._taken)
        super().tick()

    def flush(self) -> None:
        """Wait for the samples that the driver holds: closing its stream would discard them."""
        if self._in_burst and self._radio:
            self._end_burst(self._radio)
        deadline = self._drained_at() + _MAX_STALL_S
        while self._sent < self._taken and time.monotonic() < deadline:
            time.sleep(_POLL_S)
            self.tick()
        self._report_unsent(self._taken)

    def close(self) -> None:
        """Close the radio, unless it shares its device with the receiver, which closes both."""
        self._closing.set()
        if self._reopener:
            self._reopener.join()
        if not (self._shares_device_with and self._radio):
            super().close()

    def _begin_burst(self, radio: Radio) -> None:
        self.tick()
        began = time.monotonic()
        self._in_burst, self._in_fault, self._burst_samples = True, False, 0
        if not self._transceiver.begin_burst():
            self._abort_burst()
        elif self._transceiver.is_half_duplex:
            self._switches_s.append(time.monotonic() - began)
            self._update_turnaround(radio)

    def _end_burst(self, radio: Radio) -> None:
        super()._end_burst(radio)
        is_half_duplex = self._transceiver.is_half_duplex
        if self._in_burst or (is_half_duplex and not self._drain(radio)):
            self._abort_burst()
            return
        left_at = min(self._drained_at(), time.monotonic())
        if is_half_duplex:
            self._sent, self._on_air_until = self._taken, time.monotonic()
        self._transceiver.end_burst(self._on_air_until)
        if is_half_duplex:
            self._switches_s.append(time.monotonic() - left_at)
            self._update_turnaround(radio)

    def _drain(self, radio: Radio) -> bool:
        """Wait until all samples have left, since switching discards them. False on a timeout."""
        if radio.driver.buffers_after_underflow is None:
            time.sleep(max(self._drained_at() - time.monotonic(), 0))
            return True
        # Earlier events were read after each write, so an underflow now follows the last buffer.
        deadline = self._drained_at() + _MAX_STALL_S
        while radio.stream.status() != library.UNDERFLOW:
            if time.monotonic() > deadline:
                return False
            time.sleep(_POLL_S)
        time.sleep(radio.driver.buffers_after_underflow * self._buffer_s)
        return True

    def _should_abort(self, silent_s: float) -> bool:
        limit_s = min(_MAX_STALL_S, self._watchdog_s) + self._max_healthy_wait_s
        return self._transceiver.is_down or silent_s >= limit_s

    def _abort_burst(self) -> None:
        """Drop the rest of the burst, and mark the radio for reopening, which flushes it."""
        self._in_burst, self._is_dropping, self._in_fault = False, True, False
        if not self.context.stopping.is_set():
            self.context.warn("the radio has stopped sending: was it unplugged? Packets are lost")
        self._on_air_until = min(self._on_air_until, time.monotonic())
        self._transceiver.fail()
        self._transceiver.end_burst(self._on_air_until)

    def _report_unsent(self, index: int) -> None:
        """Report the unconfirmed samples before this stream index as lost."""
        if index > self._sent:
            self._sent = self._taken = index
            self.context.report(Unsent(index))

    def _confirmed_until(self) -> float:
        """An unplugged radio may still accept samples, so wait for proof that it works."""
        transceiver = self._transceiver
        if transceiver.is_down or (transceiver.is_half_duplex and self._in_burst):
            return 0.0
        return min(time.monotonic(), transceiver.alive_at)

    def _reopen_in_background(self) -> None:
        """Reopen in a thread, so that the chain goes on and counts what it cannot send."""

        def reopen() -> None:
            if self._transceiver.reopen(self._closing):
                self._count_fault("reopens", "the radio was opened again")

        if not (self._reopener and self._reopener.is_alive()):
            self._reopener = self.context.spawn(reopen, "tx-radio")

    def _update_turnaround(self, radio: Radio) -> None:
        """Estimate a half-duplex radio's switching time, including its driver's queue."""
        if self._transceiver.is_half_duplex:
            timed_s = self._switches_s or [_DEFAULT_SWITCH_S]
            switch_s = min(max(timed_s), min(timed_s) + _MAX_SWITCH_SPREAD_S)
            queue_s = radio.driver.buffers_in_flight * self._buffer_s
            station_of(self.context).turnaround_s = _SWITCH_MARGIN * switch_s + queue_s
