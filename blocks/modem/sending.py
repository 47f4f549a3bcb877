"""The modem's transmitter: one burst of bounded length for each grant of the channel.

The bound acts on frames and not on packets, so it is exact, and a long packet spans bursts.
"""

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
from polarsdr.blocks.transmitter import LinkTransmitter
from polarsdr.code.embedding import Code
from polarsdr.link.sender import DEFAULT_MODE, PayloadBatch
from polarsdr.link.stations import origin_of
from polarsdr.modem.burst.shapes import LONGEST_FRAME, MODES, SHAPES
from polarsdr.modem.burst.transmit import GUARD_SYMBOLS
from polarsdr.modem.burst.waveform import DEFAULT_SYMBOL_RATE
from polarsdr.modem.dsp.pulse import HALF_SPAN
from polarsdr.stream.batches import Bytes, Samples
from polarsdr.stream.context import Context

_AUTO = "auto"
# The default limit on a transmission is 1 s, but holds at least four long frames on a slow link.
_DEFAULT_MAX_TRANSMISSION_S, _DEFAULT_MIN_FRAMES = 1.0, 4
_EDGE_SYMBOLS = 2 * HALF_SPAN + GUARD_SYMBOLS + 1  # a burst's length besides its frames
_RECEIPT_POLL_S = 0.005  # trades the delay of an ACKMODE answer against wake-ups


class ModemTransmitter(LinkTransmitter):
    """Sends the packets that wait, for at most `max_transmission`, when it is granted the channel.

    What does not fit goes first in the next transmission. By default the limit is 1 s, or four long
    frames if those take longer.

    The `mode` auto picks, for each transmission, the fastest mode that leaves a margin of 3 dB for
    the weakest station of the last five minutes. It assumes that the path is equally good both
    ways. It falls back to bpsk-1/4 after 30 s without a good frame, or after three failed frames in
    a row.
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
            max_transmission = max(_DEFAULT_MAX_TRANSMISSION_S, _DEFAULT_MIN_FRAMES * frame_s)
        self._max_transmission_s = checks.real(
            "max_transmission in seconds", max_transmission, 0, 86400
        )
        self._max_symbols = math.floor(self._max_transmission_s * symbol_rate) - _EDGE_SYMBOLS
        if self._max_symbols < LONGEST_FRAME:
            raise ValueError(
                f"max_transmission must hold a frame, which takes {format_seconds(frame_s * 1.001)}"
            )
        self._packed: Iterator[PayloadBatch] = iter(())
        self._left_over: PayloadBatch | None = None
        self._symbols_used = 0  # by the frames of this transmission
        self._transmissions, self._airtime_s = 0, 0.0

    def open(self, context: Context) -> None:
        super().open(context)
        self._station = station = station_of(context)
        station.is_own_frame = self._sender.packer.has_made
        station.max_transmission_s = self._max_transmission_s
        # Building a code takes longer than a slot, so it must not happen after a grant.
        for shape in SHAPES:
            if self._is_auto or shape.mode == self._sender.mode:
                shape.layout.symbols(shape.code.encode(np.zeros((1, shape.code.k), np.uint8)))

    def process(self, grant: Grant) -> Iterator[Samples]:  # type: ignore[override]
        """Yield one burst: the TX delay, the frames that fit, and the tail."""
        station, rate, capacity = self._station, self._waveform.symbol_rate, self._max_symbols
        delay = min(round(grant.delay_s * rate), max(capacity - LONGEST_FRAME, 0))
        tail = min(round(grant.tail_s * rate), max(capacity - LONGEST_FRAME - delay, 0))
        if delay + tail < (grant.delay_s + grant.tail_s) * rate - 1:
            self.context.warn("the TX delay or tail was cut short, to fit --max-transmission")
        frames = self._frames_within(grant, capacity - delay - tail)
        if not (first := next(frames, None)):
            return
        start, index = time.monotonic(), self._index
        station.transmissions.append((start, math.inf))
        station.own_run = origin_of(np.packbits(first.payloads[0]).tobytes()).run
        yield from self._send_filler(delay)
        yield from self._transmit(first)
        yield from self._send(frames)
        if not self._broke_off:
            yield from self._send_filler(tail)
        yield from self._end_burst()
        seconds = (self._index - index) / self._sample_rate
        end = max(start + seconds, self._sent.busy_until if self._sent else 0)
        station.transmissions[-1] = start, end
        station.last_airtime_s = seconds
        self._transmissions, self._airtime_s = self._transmissions + 1, self._airtime_s + seconds
        self.due = end

    def idle(self) -> Iterator[Samples]:
        """Yield an empty batch, whose receipt lets ACKMODE be answered promptly."""
        yield self._batch(np.empty(0, np.complex64), ends_burst=False)
        self.due = time.monotonic() + _RECEIPT_POLL_S if self._unconfirmed else math.inf

    def flush(self) -> Iterator[Samples]:
        """Yield nothing, since nothing may be sent without a grant."""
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

    def _send_filler(self, symbols: int) -> Iterator[Samples]:
        for samples in self._modulator.fill(symbols):
            yield self._batch(samples, ends_burst=False)

    def _frames_within(self, grant: Grant, capacity: int) -> Iterator[PayloadBatch]:
        """Yield the left-over frames and then new ones, up to `capacity` symbols in all."""
        self._symbols_used = 0
        while (
            frames := self._left_over
            or next(self._packed, None)
            or self._start_packing(grant, capacity)
        ):
            count = min((capacity - self._symbols_used) // len(frames.layout), len(frames.payloads))
            self._symbols_used += count * len(frames.layout)
            self._left_over = frames.part(count, None) if count < len(frames.payloads) else None
            if count:
                yield frames.part(0, count)
            if self._left_over:
                break
        self._station.has_pending_frames = self._left_over is not None

    def _start_packing(self, grant: Grant, capacity: int) -> PayloadBatch | None:
        """Choose the mode, start on the queued packets, and return their first frames."""
        if capacity - self._symbols_used < LONGEST_FRAME:
            return None
        if self._is_auto:
            with self._station.changed:
                self._sender.set_mode(self._station.heard.best_mode(time.monotonic()))
        self._packed = self._frames_of_packets(grant, capacity)
        return next(self._packed, None)

    def _frames_of_packets(self, grant: Grant, capacity: int) -> Iterator[PayloadBatch]:
        """Pack about as many packets as fill the transmission, and end their repair group."""
        sender, rate, used = self._sender, self._waveform.symbol_rate, self._symbols_used
        transmission = self._transmissions
        while (
            used + sender.packer.symbols_waiting < capacity and transmission == self._transmissions
        ):
            if (packet := grant.take((used + sender.packer.symbols_waiting) / rate)) is None:
                break
            self._note_taken(Bytes(packet, ends_message=True))
            for frames in sender.add(packet, ends=True):
                used += len(frames.payloads) * len(frames.layout)
                yield frames
        yield from sender.drain()
        yield from sender.end_group()
