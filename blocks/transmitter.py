"""The radio link's transmitter."""

import math
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.base import checks
from polarsdr.code.embedding import Code
from polarsdr.modem.burst.transmit import Modulator
from polarsdr.modem.burst.waveform import DEFAULT_SYMBOL_RATE, HALF_BANDWIDTH, Waveform
from polarsdr.modem.dsp.iq import IQ
from polarsdr.modem.link.fragmenter import Fragmenter, fragmenter_for
from polarsdr.modem.link.framing import HEADER, LAST, MAX_CAPACITY, Framer, link_code
from polarsdr.stream.batches import Bytes, Samples
from polarsdr.stream.block import Block
from polarsdr.stream.context import Context

_DEFAULT_SAMPLES_PER_SYMBOL = 4
_FRAMES_AT_ONCE = 256
_PAUSE_SYMBOLS = 1100


class Transmitter(Block):
    """The user's bytes to IQ samples.

    A burst ends with each message, and whenever the source has nothing more for the moment.
    `offset` is the carrier's distance from the centre in Hz, and `amplitude` the samples' RMS.
    After `frames` frames it ends the run. With a `mode` it sends link format 1.
    """

    takes, gives = Bytes, Samples

    def __init__(
        self,
        code: Code,
        symbol_rate: float = DEFAULT_SYMBOL_RATE,
        sample_rate: float | None = None,
        offset: float = 0.0,
        sync_symbols: int = 64,
        amplitude: float = 0.5,
        frames: int | None = None,
        mode: str | None = None,
        repair: float | str = 0.0,
        link_id: str | None = None,
        first_serial: int | None = None,
    ) -> None:
        self._fragmenter = fragmenter_for(mode, repair, link_id, first_serial)
        if mode is not None and (code != link_code() or sync_symbols != 64):
            raise ValueError("a mode settles the code and the sync word: leave out their options")
        self._code, self._amplitude = code, amplitude
        self._waveform = Waveform(code.n, symbol_rate, offset, sync_symbols)
        self._framer = Framer(code.k)
        if sample_rate is None:
            needed = math.ceil(2 * (abs(offset) / symbol_rate + HALF_BANDWIDTH))
            sample_rate = max(_DEFAULT_SAMPLES_PER_SYMBOL, needed) * symbol_rate
        self._sample_rate = checks.real("sample_rate", sample_rate)
        self._modulator = Modulator(self._waveform, sample_rate, amplitude)
        self._limit = None if frames is None else checks.integer("frames", frames, 1)
        self._frames = self._bytes = self._index = 0
        self._cut_short = False
        self._unconfirmed: deque[tuple[int, int]] = deque()  # each frame's end, and its bytes

    def open(self, context: Context) -> None:
        super().open(context)
        context.sample_rate = self._sample_rate
        if (unused := self._code.k // 8 - HEADER.size - MAX_CAPACITY) > 0:
            context.warn(
                f"a frame carries at most {MAX_CAPACITY} bytes, so {unused} of each are padding: "
                f"lower --k to {8 * (HEADER.size + MAX_CAPACITY)}, and --n with it"
            )

    def process(self, batch: Bytes) -> Iterator[Samples]:
        rate = self.context.sample_rate
        if rate and rate != self._sample_rate:  # a radio has rounded it, after `open` here
            self._sample_rate = rate
            self._modulator = Modulator(self._waveform, rate, self._amplitude)
        if self._fragmenter:
            yield from self._process_whole(self._fragmenter, batch)
            return
        step = _FRAMES_AT_ONCE * self._framer.capacity
        for first in range(0, len(batch), step):
            yield from self._send(self._framer.feed(batch.data[first : first + step]))
        if batch.ends_message:
            yield from self._send(self._framer.end_message())
            yield from self._end_burst()
        self.holding = not batch.ends_message

    def idle(self) -> Iterator[Samples]:
        self.holding = False
        yield from self._send(self._framer.drain())
        yield from self._end_burst()
        if self._fragmenter and self.context.samples_sent is None:
            # A receiver on a pipe searches well past a short frame, and no more may come.
            yield self._batch(self._modulator.pause(_PAUSE_SYMBOLS), ends_burst=True)

    def flush(self) -> Iterator[Samples]:
        # Only the source can say that a message is whole: one cut short gets no last frame.
        if self._fragmenter:
            self._cut_short |= self._fragmenter.holds_bytes
        else:
            yield from self._send(self._framer.drain())
        yield from self._end_burst()

    def counts(self) -> dict[str, Any]:
        self._confirm()
        return {"frames": self._frames, "bytes_sent": self._bytes}

    def hints(self, summary: dict[str, Any]) -> Iterator[str]:
        if self._cut_short or self._unconfirmed:
            yield "The run ended before the message did, so receivers will report it incomplete."

    def _process_whole(self, fragmenter: Fragmenter, batch: Bytes) -> Iterator[Samples]:
        fragmenter.feed(batch.data, batch.name)
        if not batch.ends_message:
            return
        for shape, payloads, user_bytes, is_last in fragmenter.end_message():
            self._modulator.layout = shape.layout
            yield from self._transmit(shape.code, payloads, user_bytes, is_last)
            if self.context.stopping.is_set():
                break
        yield from self._end_burst()
        self.holding = True

    def _send(self, payloads: NDArray[np.uint8]) -> Iterator[Samples]:
        heads = [HEADER.unpack(head) for head in np.packbits(payloads[:, : 8 * HEADER.size], 1)]
        is_last = bool(heads and heads[-1][1] & LAST)
        return self._transmit(self._code, payloads, [head[2] for head in heads], is_last)

    def _transmit(
        self, code: Code, payloads: NDArray[np.uint8], user_bytes: list[int], is_last: bool
    ) -> Iterator[Samples]:
        if self._limit:
            payloads = payloads[: self._limit - self._frames - len(self._unconfirmed)]
        if not len(payloads):
            return
        if self.context.stopping.is_set():
            self._cut_short = True
            return
        self._confirm()
        self._unconfirmed += zip(
            self._modulator.frame_ends(len(payloads)), user_bytes, strict=False
        )
        self._cut_short = not is_last or len(payloads) < len(user_bytes)
        for piece, samples in enumerate(self._modulator.modulate(code.encode(payloads))):
            if piece and self.context.stopping.is_set():  # on a slow link, they could take long
                return
            yield self._batch(samples, ends_burst=False)
        if self._frames + len(self._unconfirmed) == self._limit:
            yield from self._end_burst()
            self.context.stopping.set()

    def _confirm(self) -> None:
        """Count the frames whose last sample has left."""
        sent = self._index if self.context.samples_sent is None else self.context.samples_sent
        while self._unconfirmed and self._unconfirmed[0][0] <= sent:
            self._frames, self._bytes = self._frames + 1, self._bytes + self._unconfirmed[0][1]
            self._unconfirmed.popleft()

    def _end_burst(self) -> Iterator[Samples]:
        if self._modulator.in_burst and self._index == self._modulator.samples:
            yield self._batch(self._modulator.end_burst(), ends_burst=True)

    def _batch(self, samples: IQ, ends_burst: bool) -> Samples:
        index, self._index = self._index, self._index + len(samples)
        return Samples(samples, index, ends_burst=ends_burst)
