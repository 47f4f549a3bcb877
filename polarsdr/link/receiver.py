"""IQ, cut anywhere, to whole messages."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from polarsdr.decoders.decoder import Decoder
from polarsdr.modem.burst.receive import FrameReceiver, Received
from polarsdr.modem.burst.shapes import Shape
from polarsdr.modem.burst.waveform import DEFAULT_SYMBOL_RATE, Waveform
from polarsdr.modem.link.assembler import Assembler
from polarsdr.modem.link.framing import LAST, link_code
from polarsdr.modem.link.gatherer import Gatherer
from polarsdr.modem.link.message import Message, Reading


@dataclass(frozen=True)
class Packet:
    """A whole message, with the readings of its last frame."""

    data: bytes
    link_id: str | None
    name: str | None  # as the sender gave it: check it before you use it as a path
    esn0_db: float
    level_dbfs: float
    offset_hz: float


class Receiver:
    """Hears both link formats, or with a `link_id` only that sender.

    It seeks the carrier within `search_hz` of `offset`. Further keywords are the `decoder`'s.
    """

    def __init__(
        self,
        sample_rate: float,
        symbol_rate: float = DEFAULT_SYMBOL_RATE,
        *,
        link_id: str | None = None,
        offset: float = 0.0,
        search_hz: float | None = None,
        decoder: str = "adaptive",
        **keywords: Any,
    ) -> None:
        code, self._link_id = link_code(), link_id
        self._assembler, self._gatherer = Assembler(link_id), Gatherer(code.k, gathers=True)
        waveform = Waveform(code.n, symbol_rate, offset)
        self._frames = FrameReceiver(waveform, sample_rate, search_hz, link_id is not None)
        self._rate, self._frames_per_second = sample_rate, symbol_rate / waveform.frame_symbols
        self._variant, self._keywords = decoder, keywords
        self._decoders: dict[Shape | None, Decoder] = {None: Decoder(code, decoder, **keywords)}
        self._samples = self._stream_start = 0

    @property
    def messages_lost(self) -> int:
        """Those that are known of, and have not come whole so far."""
        ledger = self._gatherer.ledger
        return self._assembler.lost + ledger.messages_broken + ledger.in_message

    def push(self, iq: ArrayLike) -> list[Packet]:
        """The messages that these samples complete."""
        samples = np.asarray(iq)
        if samples.ndim != 1 or (samples.size and samples.dtype.kind != "c"):
            raise TypeError(
                f"iq must be a row of complex samples, not {samples.dtype} of shape {samples.shape}"
            )
        self._samples += len(samples)
        return self._packets(self._frames.process(samples))

    def flush(self) -> list[Packet]:
        """The messages that end with the stream. Unfinished ones wait for a repeat."""
        packets = self._packets(self._frames.flush())
        self._stream_start = self._samples
        return packets

    def _packets(self, batches: Iterable[Received]) -> list[Packet]:
        messages = [each for batch in batches for each in self._messages(batch) if each]
        return [Packet(each.read(), each.link_id, each.name, *each.reading) for each in messages]

    def _messages(self, batch: Received) -> Iterator[Message | None]:
        shape = batch.shape
        if shape and shape not in self._decoders:
            self._decoders[shape] = Decoder(shape.code, self._variant, **self._keywords)
        result = self._decoders[shape].decode(batch.llrs)
        for row in np.flatnonzero(result.crc_ok):
            payload = np.packbits(result.bits[row]).tobytes()
            seconds = (self._stream_start + batch.start[row]) / self._rate
            reading = Reading(*(float(getattr(batch, name)[row]) for name in Reading._fields))
            if shape:
                yield self._assembler.enter(payload, seconds, reading)[1]
            elif self._link_id is None:
                entry = self._gatherer.enter(payload, seconds * self._frames_per_second)
                if entry and entry.is_new and entry.flags & LAST:
                    yield self._gatherer.take(reading)
