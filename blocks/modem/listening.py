"""The modem's own stages in its receive chain."""

import time
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from polarsdr.analysis.names import Mode
from polarsdr.base.settings import InputFile
from polarsdr.blocks.deframer import Deframer
from polarsdr.blocks.modem.addresses import address_for
from polarsdr.blocks.modem.station import station_of
from polarsdr.blocks.output import Output
from polarsdr.blocks.receiver import LinkReceiver
from polarsdr.code.embedding import Code
from polarsdr.io.packets.addresses import scheme_of
from polarsdr.link.listener import FRAME_SYMBOLS
from polarsdr.link.losses import Losses
from polarsdr.link.message import Reading
from polarsdr.link.stations import origin_of
from polarsdr.modem.burst.receive import search_band
from polarsdr.modem.burst.waveform import DEFAULT_SYMBOL_RATE, Waveform
from polarsdr.modem.dsp.carrier_sense import CarrierSense
from polarsdr.modem.dsp.iq import as_iq
from polarsdr.stream.batches import Change, DecodedFrames, Messages, Samples
from polarsdr.stream.block import Block
from polarsdr.stream.context import Context

_RECENT_TICKS = 100  # about ten seconds, over which the busy share is taken
# A signal that outlasts this many of the longest transmissions, and 3 s, becomes the noise floor.
_MAX_BUSY_TRANSMISSIONS, _MAX_BUSY_FLOOR_S = 3, 3.0
_LAG_RISE_S = 2e-5  # per batch, so that the minimum lag can follow a computer that gets busier
_MIN_BUSY_FOR_HINTS_S = 0.2  # of signal without a good frame, before the user is given hints


class CarrierSenseBlock(Block):
    """Passes the samples on, and tells the transmit chain whether the channel is busy.

    It measures the energy in the band that the receiver searches, once every 256 symbols, and
    detects the start of a strong signal within 64. Narrow peaks, such as a bare carrier or the
    radio's DC, do not count. A wide signal that never pauses is taken for noise after three times
    `max_transmission`, and at least 3 s. Nothing is sent until the noise has been measured for
    8,192 symbols.
    """

    takes = gives = Samples

    def __init__(
        self,
        code: Code,
        symbol_rate: float = DEFAULT_SYMBOL_RATE,
        offset: float = 0.0,
        search_hz: float | None = None,
    ) -> None:
        self._waveform, self._search_hz = Waveform(code.n, symbol_rate, offset), search_hz
        self._sense: CarrierSense | None = None
        self._earlier_steps = self._earlier_busy_steps = 0  # before the last retune
        self._recent = deque([(0, 0)], maxlen=_RECENT_TICKS)

    def open(self, context: Context) -> None:
        super().open(context)
        if context.sample_rate is None:
            raise ValueError("carrier sense needs a sample rate: give --sample-rate")
        self._station, self._rate = station_of(context), context.sample_rate
        self._waveform.samples_per_symbol(self._rate)
        self._band_hz = search_band(self._waveform, self._rate, self._search_hz)
        self._step_s = 0.0

    def process(self, batch: Samples) -> Iterator[Samples]:
        station, sense = self._station, self._sense or self._new_detector()
        is_own = station.was_sending(batch.arrival - len(batch) / self._rate, batch.arrival)
        if is_own or batch.gap:
            sense.restart()
        was_busy, busy_steps = sense.is_busy, sense.busy_steps
        if not is_own:
            sense.process(as_iq(batch.data))
        if sense.is_ready:
            with station.changed:
                if sense.busy_steps > busy_steps:
                    self._record_signal(batch, sense.samples_since_busy, was_busy)
                station.is_busy, station.sensed_until = not sense.is_clear, batch.arrival
                lag_s = max(time.monotonic() - batch.arrival, 0)
                station.min_sensing_lag_s = min(station.min_sensing_lag_s + _LAG_RISE_S, lag_s)
                station.changed.notify()
        yield batch

    def follow(self, change: Change) -> None:
        if change.values.keys() & {"gain", "frequency", "offset"}:  # a new noise floor
            self._earlier_steps, self._earlier_busy_steps = self._step_counts()
            self._sense = None

    def tick(self) -> None:
        self._recent.append(self._step_counts())

    def counts(self) -> dict[str, Any]:
        (steps, busy), (steps_then, busy_then) = self._step_counts(), self._recent[0]
        noise_dbfs = self._sense and self._sense.noise_dbfs
        return {
            "channel_busy": round((busy - busy_then) / max(steps - steps_then, 1), 3),
            "channel_busy_seconds": round(busy * self._step_s, 3),
            "channel_listened_seconds": round(steps * self._step_s, 3),
            "channel_noise_dbfs": noise_dbfs and round(noise_dbfs, 1),
        }

    def _record_signal(self, batch: Samples, samples_since: int, was_busy: bool) -> None:
        station = self._station
        if not was_busy:
            station.signal_from_s = batch.index / self._rate
        station.signal_until_s = (batch.end - samples_since) / self._rate
        station.busy_end = batch.arrival - samples_since / self._rate

    def _new_detector(self) -> CarrierSense:
        max_busy_s = max(
            _MAX_BUSY_TRANSMISSIONS * self._station.max_transmission_s, _MAX_BUSY_FLOOR_S
        )
        self._sense = CarrierSense(
            self._rate, self._waveform.symbol_rate, self._band_hz, max_busy_s
        )
        self._step_s = self._sense.step_s
        return self._sense

    def _step_counts(self) -> tuple[int, int]:
        """Return the number of detector steps so far, and how many of them were busy."""
        steps, busy = (self._sense.steps, self._sense.busy_steps) if self._sense else (0, 0)
        return self._earlier_steps + steps, self._earlier_busy_steps + busy


class ModemReceiver(LinkReceiver):
    """The link's receiver for a channel with several senders, where silence is no fault."""

    settable = ()  # an offset would have to move carrier sense and the transmitter too

    def __init__(
        self,
        code: Code,
        symbol_rate: float = DEFAULT_SYMBOL_RATE,
        offset: float = 0.0,
        search_hz: float | None = None,
    ) -> None:
        super().__init__(code, symbol_rate, offset, search_hz, link_id="any")

    def hints(self, summary: dict[str, Any]) -> Iterator[str]:
        hears_only_undecodable = (
            summary["channel_busy_seconds"] > _MIN_BUSY_FOR_HINTS_S and not summary["frames_ok"]
        )
        if hears_only_undecodable or self.context.shared.finished:
            yield from super().hints(summary)


class ModemDeframer(Deframer):
    """Gives the messages of every station but this one, and keeps a table of those stations.

    `stations` in the summary lists the last 100, the latest first. Each has `link_id`, `run`,
    `last_heard` in Unix time, `frames`, `messages`, `mode`, `esn0_db`, `level_dbfs` and
    `offset_hz`. `run` tells apart the stations without an id. `frames_own` counts the frames that
    were left out.
    """

    def __init__(self, code: Code) -> None:
        super().__init__(code)
        self._own_frames = 0

    def open(self, context: Context) -> None:
        super().open(context)
        assert context.edge.symbol_rate
        self._station, self._symbol_rate = station_of(context), context.edge.symbol_rate

    def process(self, batch: DecodedFrames) -> Iterator[DecodedFrames | Messages | Losses]:
        if not len(batch):
            return
        with self._station.changed:
            is_from_others = np.fromiter(self._record_stations(batch), bool, len(batch))
            self._station.changed.notify()
        self._own_frames += len(batch) - int(is_from_others.sum())
        yield from super().process(batch if is_from_others.all() else batch.select(is_from_others))

    def counts(self) -> dict[str, Any]:
        with self._station.changed:
            stations = self._station.heard.table()
        return super().counts() | {"frames_own": self._own_frames, "stations": stations}

    def _record_stations(self, batch: DecodedFrames) -> Iterator[bool]:
        """Update the table, and yield for each frame whether it may be another station's."""
        station, frames, now = self._station, self._heard(batch), time.monotonic()
        has_mode = batch.rows["mode"][0] > Mode.FORMAT_0
        if symbols := FRAME_SYMBOLS.get((frames.mode, frames.payloads.shape[1])):
            station.frame_until_s = frames.seconds[-1] + symbols / self._symbol_rate
        columns = frames.time, frames.esn0_db, frames.level_dbfs, frames.offset_hz, batch.arrival
        for row, (at, *levels, arrival) in enumerate(np.column_stack(columns).tolist()):
            if frames.crc_ok[row]:
                origin = origin_of(frames.payloads[row].tobytes() if has_mode else None)
                is_own = origin.number is not None and station.is_own_frame(origin.number)
                if not is_own:
                    station.heard.note(origin, Reading(at, frames.mode, *levels), now)
                    station.last_sender_run = origin.run
            elif not (is_own := station.was_sending(arrival, arrival)) and has_mode:
                station.heard.note_failure()
                station.last_sender_run = None
            yield not is_own


class ModemOutput(Output):
    """Writes each received packet to the clients of the port `kiss`, or to the address `output`.

    `output` must differ from the modem's own `input`.
    """

    def __init__(
        self,
        kiss: str | None = None,
        output: str | None = None,
        input: str | None = None,
        curve_key: InputFile | None = None,
        curve_peer: InputFile | None = None,
    ) -> None:
        address = address_for("output", output, kiss)
        if address == input and scheme_of(address) != "kiss":
            raise ValueError("the modem would send again all that it hears: give two addresses")
        super().__init__(address, curve_key=curve_key, curve_peer=curve_peer)
