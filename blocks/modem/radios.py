"""The modem's radios: one for both directions, or two."""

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

# A burst that has stood still for this long is given up: others have taken the channel by then.
_LONGEST_STALL_S = 0.5
_USUAL_SWITCH_S = 0.005  # until a switch has been timed
# Of the last so many switches the slowest counts, up to this much more than the quickest.
_TIMED_SWITCHES, _MOST_LATENESS_S = 16, 0.1
_SWITCH_MARGIN = 1.25  # for the next one being slower still
_POLL_S = 0.002
_RECEIVERS_OWN = ("antenna", "gains", "channel", "stream_args")


@dataclass
class _Radios:
    receiver: Radio | None = None
    sender: Transceiver | None = None
    followed: tuple[str, ...] = ()  # the receiver's settings that are the sender's too

    @property
    def shared(self) -> Transceiver | None:
        return self.sender if self.sender and self.sender.receiver else None


class ModemRadioSource(RadioSource):
    """The radio that a modem receives with. While it sends in half duplex, it gives no samples.

    Setting `frequency` or `ppm` moves the sender too, unless it has its own. `gain` does not.
    """

    hints_early = False
    _buffer_s = 0.002  # a station that is sensed late is collided with

    def open(self, context: Context) -> None:
        super().open(context)
        self._radios = context.share("radios", _Radios)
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

    def _steer(self, radio: Radio, values: dict[str, Any]) -> None:
        if not (sender := self._radios.sender):
            return super()._steer(radio, values)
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

    def _count_trouble(self, code: int, silent_s: float) -> bool:
        return self._is_down() or super()._count_trouble(code, silent_s)

    def _is_dead(self, silent_s: float) -> bool:
        return self._is_down() or super()._is_dead(silent_s)

    def _is_down(self) -> bool:
        return bool(self._radios.shared and self._radios.shared.is_down)

    def _reopen(self, radio: Radio, stop: threading.Event) -> bool:
        return (self._radios.shared or radio).reopen(stop)


class ModemRadioSink(RadioSink):
    """The radio that a modem sends with. What has no `tx_` value is as for receiving.

    The antenna, the stages' gains, the channel and the stream's arguments are the receiver's alone,
    and so is `ppm` if there are two radios. What a failing radio does not send is reported as
    `Unsent`, and is never sent later, when nobody has listened first.
    """

    _lead_s = 0.0  # the TX delay takes its place, which others can sense
    _reopener: threading.Thread | None = None
    _is_dropping = False  # the rest of this burst
    _failures = 0  # of the radio, that have been accounted for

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
        self._is_beside = tx_device is None or device_arguments(tx_device) == arguments
        settings = {key: value for key, value in settings.items() if key not in _RECEIVERS_OWN}
        if isinstance(settings.get("gain"), str):
            del settings["gain"]
        if not self._is_beside:
            settings.pop("ppm", None)
        own: dict[str, Any] = {"device": tx_device, "frequency": tx_frequency, "gain": tx_gain}
        own |= {"antenna": tx_antenna, "ppm": tx_ppm, "channel": tx_channel}
        own = {key: value for key, value in own.items() if value is not None}
        super().__init__(**settings | own)
        common = ("frequency", "ppm") if self._is_beside else ("frequency",)
        self._followed = tuple(key for key in common if key not in own)
        self._closing = threading.Event()
        self._switches_s: deque[float] = deque(maxlen=_TIMED_SWITCHES)

    def open(self, context: Context) -> None:
        radios = context.share("radios", _Radios)
        receiver = radios.receiver
        self._beside = receiver if self._is_beside else None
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
        self._note_turnaround(radio)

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
                self._give_up()
        if self._is_dropping:
            self._lose_until(batch.end)
            self._is_dropping = not batch.ends_burst
        if transceiver.is_down and not transceiver.receiver:
            self._reopen_aside()
        self.tick()

    def tick(self) -> None:
        if self._lost_samples or self._failures != self._transceiver.failures:
            self._lost_samples, self._failures = False, self._transceiver.failures
            self._lose_until(self._taken)
        super().tick()

    def flush(self) -> None:
        """Wait for the samples that the driver holds: closing its stream would discard them."""
        if self._in_burst and self._radio:
            self._end_burst(self._radio)
        deadline = self._drained_at() + _LONGEST_STALL_S
        while self._sent < self._taken and time.monotonic() < deadline:
            time.sleep(_POLL_S)
            self.tick()
        self._lose_until(self._taken)

    def close(self) -> None:
        """The receiver's radio closes the transmitter that stands beside it."""
        self._closing.set()
        if self._reopener:
            self._reopener.join()
        if not (self._beside and self._radio):
            super().close()

    def _begin_burst(self, radio: Radio) -> None:
        self.tick()
        began = time.monotonic()
        self._in_burst, self._troubled, self._burst_samples = True, False, 0
        if not self._transceiver.begin_burst():
            self._give_up()
        elif self._transceiver.is_half_duplex:
            self._switches_s.append(time.monotonic() - began)
            self._note_turnaround(radio)

    def _end_burst(self, radio: Radio) -> None:
        super()._end_burst(radio)
        is_half_duplex = self._transceiver.is_half_duplex
        if self._in_burst or (is_half_duplex and not self._drain(radio)):
            self._give_up()
            return
        left_at = min(self._drained_at(), time.monotonic())
        if is_half_duplex:
            self._sent, self._on_air_until = self._taken, time.monotonic()
        self._transceiver.end_burst(self._on_air_until)
        if is_half_duplex:
            self._switches_s.append(time.monotonic() - left_at)
            self._note_turnaround(radio)

    def _drain(self, radio: Radio) -> bool:
        """Wait until all has left, since switching discards the rest. False if it never does."""
        if radio.driver.buffers_after_dry is None:
            time.sleep(max(self._drained_at() - time.monotonic(), 0))
            return True
        # The events up to the last write have been read, so this one follows the last buffer.
        deadline = self._drained_at() + _LONGEST_STALL_S
        while radio.stream.status() != library.UNDERFLOW:
            if time.monotonic() > deadline:
                return False
            time.sleep(_POLL_S)
        time.sleep(radio.driver.buffers_after_dry * self._buffer_s)
        return True

    def _gives_up(self, silent_s: float) -> bool:
        longest_s = min(_LONGEST_STALL_S, self._watchdog_s) + self._patience_s
        return self._transceiver.is_down or silent_s >= longest_s

    def _give_up(self) -> None:
        """The radio is opened again, which also empties its driver."""
        self._in_burst, self._is_dropping, self._troubled = False, True, False
        if not self.context.stopping.is_set():
            self.context.warn("the radio has stopped sending: was it unplugged? Packets are lost")
        self._on_air_until = min(self._on_air_until, time.monotonic())
        self._transceiver.fail()
        self._transceiver.end_burst(self._on_air_until)

    def _lose_until(self, index: int) -> None:
        if index > self._sent:
            self._sent = self._taken = index
            self.context.report(Unsent(index))

    def _known_until(self) -> float:
        """A radio that is gone may still take samples, so each direction waits for other proof."""
        transceiver = self._transceiver
        if transceiver.is_down or (transceiver.is_half_duplex and self._in_burst):
            return 0.0
        return min(time.monotonic(), transceiver.alive_at)

    def _reopen_aside(self) -> None:
        """The chain goes on meanwhile, and counts what it cannot send."""

        def reopen() -> None:
            if self._transceiver.reopen(self._closing):
                self._fault("reopens", "the radio was opened again")

        if not (self._reopener and self._reopener.is_alive()):
            self._reopener = self.context.spawn(reopen, "tx-radio")

    def _note_turnaround(self, radio: Radio) -> None:
        if self._transceiver.is_half_duplex:
            timed_s = self._switches_s or [_USUAL_SWITCH_S]
            switch_s = min(max(timed_s), min(timed_s) + _MOST_LATENESS_S)
            queue_s = radio.driver.buffers_in_flight * self._buffer_s
            station_of(self.context).turnaround_s = _SWITCH_MARGIN * switch_s + queue_s
