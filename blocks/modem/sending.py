"""The modem's transmitter: one burst of bounded length for each turn on the air."""

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from polarsdr.base import checks
from polarsdr.base.settings import Seconds
from polarsdr.base.units import format_seconds
from polarsdr.blocks.modem.access import Grant
from polarsdr.blocks.modem.station import station_of
from polarsdr.blocks.transmitter import Transmitter
from polarsdr.code.embedding import Code
from polarsdr.link.sender import DEFAULT_MODE, Frames
from polarsdr.modem.burst.shapes import LONGEST_FRAME, MODES, SHAPES
from polarsdr.modem.burst.transmit import GUARD_SYMBOLS
from polarsdr.modem.burst.waveform import DEFAULT_SYMBOL_RATE
from polarsdr.modem.dsp.pulse import HALF_SPAN
from polarsdr.stream.batches import Bytes, Samples
from polarsdr.stream.context import Context

_AUTO = "auto"
_USUAL_LONGEST_S, _USUAL_LEAST_FRAMES = 1.0, 4
_EDGE_SYMBOLS = 2 * HALF_SPAN + GUARD_SYMBOLS + 1  # that a burst has besides its frames
_ASKING_S = 0.005  # between questions to the radio about what has left


class ModemTransmitter(Transmitter):
    """Sends the packets that wait, for at most `max_transmission`, when it is granted the channel.

    What does not fit goes first in the next transmission. By default that time is 1 s, or four
    long frames if those take longer. The `mode` auto is the fastest that all stations receive.
    """

    takes = Grant  # type: ignore[assignment]

    def __init__(
        self,
        code: Code,
        symbol_rate: float = DEFAULT_SYMBOL_RATE,
        sample_rate: float | None = None,
        offset: float = 0.0,
        amplitude: float = 0.5,
        mode: str = DEFAULT_MODE,
        repair: float | str | None = None,
        repair_span: float | str = "200ms",
        link_id: str | None = None,
        max_transmission: Seconds | None = None,
    ) -> None:
        mode = checks.choice("mode", str(mode).strip().lower(), [*MODES, _AUTO])
        self._is_auto = mode == _AUTO
        super().__init__(
            code,
            symbol_rate,
            sample_rate,
            offset,
            amplitude=amplitude,
            mode=next(iter(MODES)) if self._is_auto else mode,
            repair=repair,
            repair_span=repair_span,
            link_id=link_id,
        )
        frame_s = (LONGEST_FRAME + _EDGE_SYMBOLS) / symbol_rate
        if max_transmission is None:
            max_transmission = max(_USUAL_LONGEST_S, _USUAL_LEAST_FRAMES * frame_s)
        self._longest_s = checks.real("max_transmission in seconds", max_transmission, 0, 86400)
        self._room = math.floor(self._longest_s * symbol_rate) - _EDGE_SYMBOLS
        if self._room < LONGEST_FRAME:
            raise ValueError(
                f"max_transmission must hold a frame, which takes {format_seconds(frame_s * 1.001)}"
            )
        self._waiting: Iterator[Frames] = iter(())
        self._left_over: Frames | None = None
        self._used = 0  # the symbols of this transmission's frames so far
        self._transmissions, self._airtime_s = 0, 0.0

    def open(self, context: Context) -> None:
        super().open(context)
        self._station = station = station_of(context)
        station.has_made, station.longest_s = self._sender.packer.has_made, self._longest_s
        # Building a code takes longer than a slot, so it must not follow a grant.
        for shape in SHAPES:
            if self._is_auto or shape.mode == self._sender.mode:
                shape.layout.symbols(shape.code.encode(np.zeros((1, shape.code.k), np.uint8)))

    def process(self, grant: Grant) -> Iterator[Samples]:  # type: ignore[override]
        station, rate, room = self._station, self._waveform.symbol_rate, self._room
        delay = min(round(grant.delay_s * rate), max(room - LONGEST_FRAME, 0))
        tail = min(round(grant.tail_s * rate), max(room - LONGEST_FRAME - delay, 0))
        if delay + tail < (grant.delay_s + grant.tail_s) * rate - 1:
            self.context.warn("the TX delay or tail was cut short, to fit --max-transmission")
        frames = self._frames_within(grant, room - delay - tail)
        if not (first := next(frames, None)):
            return
        start, index = time.monotonic(), self._index
        station.transmissions.append((start, math.inf))
        yield from self._fill(delay)
        yield from self._transmit(first)
        yield from self._send(frames)
        yield from self._fill(0 if self._broke_off else tail)
        yield from self._end_burst()
        seconds = (self._index - index) / self._sample_rate
        end = max(start + seconds, self._sent.busy_until if self._sent else 0)
        station.transmissions[-1] = start, end
        station.last_airtime_s = seconds
        self._transmissions, self._airtime_s = self._transmissions + 1, self._airtime_s + seconds
        self.due = end

    def idle(self) -> Iterator[Samples]:
        """Ask the radio what has left, so that ACKMODE is answered promptly."""
        yield self._batch(np.empty(0, np.complex64), ends_burst=False)
        self.due = time.monotonic() + _ASKING_S if self._unconfirmed else math.inf

    def flush(self) -> Iterator[Samples]:
        """Nothing is sent without a grant."""
        yield from ()

    def counts(self) -> dict[str, Any]:
        counts = super().counts()
        if not self.context.shared.finished:  # these are on their way, and not lost
            counts["messages_unsent"] -= len(self._starts)
        return counts | {
            "mode": self._sender.mode,
            "transmissions": self._transmissions,
            "airtime_seconds": round(self._airtime_s, 4),
        }

    def hints(self, summary: dict[str, Any]) -> Iterator[str]:
        if unsent := summary["messages_unsent"]:
            yield f"{unsent:,} of the packets were begun, but did not leave the radio whole."

    def _fill(self, symbols: int) -> Iterator[Samples]:
        for samples in self._modulator.fill(symbols):
            yield self._batch(samples, ends_burst=False)

    def _frames_within(self, grant: Grant, room: int) -> Iterator[Frames]:
        """Those that are left over, and then those of more packets, up to so many symbols."""
        self._used = 0
        while frames := self._left_over or next(self._waiting, None) or self._more(grant, room):
            count = min((room - self._used) // len(frames.layout), len(frames.payloads))
            self._used += count * len(frames.layout)
            self._left_over = frames.part(count, None) if count < len(frames.payloads) else None
            if count:
                yield frames.part(0, count)
            if self._left_over:
                break
        self._station.has_more = self._left_over is not None

    def _more(self, grant: Grant, room: int) -> Frames | None:
        """Begin on the packets that wait, in the mode that is best now."""
        if room - self._used < LONGEST_FRAME:
            return None
        if self._is_auto:
            with self._station.changed:
                self._sender.set_mode(self._station.heard.best_mode(time.monotonic()))
        self._waiting = self._frames_of_packets(grant, room)
        return next(self._waiting, None)

    def _frames_of_packets(self, grant: Grant, room: int) -> Iterator[Frames]:
        """It takes no more packets than about fill the transmission, and ends their group."""
        sender, rate, used = self._sender, self._waveform.symbol_rate, self._used
        transmission = self._transmissions
        while used + sender.packer.symbols_waiting < room and transmission == self._transmissions:
            if (packet := grant.take((used + sender.packer.symbols_waiting) / rate)) is None:
                break
            self._note_taken(Bytes(packet, ends_message=True))
            for frames in sender.add(packet, ends=True):
                used += len(frames.payloads) * len(frames.layout)
                yield frames
        yield from sender.drain()
        yield from sender.end_group()
