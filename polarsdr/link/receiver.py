"""The link's receiver for Python programs: from IQ samples to whole messages."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from polarsdr.decoders.bank import DecoderBank
from polarsdr.link.format0 import link_code
from polarsdr.link.listener import DecodedPayloads, Listener
from polarsdr.link.message import Message
from polarsdr.link.sender import FORMAT_0
from polarsdr.modem.burst.receive import DemodulatedFrames, FrameReceiver
from polarsdr.modem.burst.waveform import DEFAULT_SYMBOL_RATE, Waveform


@dataclass(frozen=True, slots=True)
class Packet:
    """A whole message, with the measurements of its last frame.

    Its `time` is in seconds: since 1970 from a flowgraph, and since the first sample from a
    `Receiver`.
    """

    data: bytes
    link_id: str | None
    name: str | None  # as the sender gave it: check it before you use it as a path
    esn0_db: float
    level_dbfs: float
    offset_hz: float
    time: float = math.nan
    mode: str | None = None

    @staticmethod
    def of(message: Message) -> "Packet":
        """The packet for a message of a `Messages` batch."""
        _, link_id, name, time, mode, esn0_db, level_dbfs, offset_hz, _ = message
        return Packet(message.data, link_id, name, esn0_db, level_dbfs, offset_hz, time, mode)


class Receiver:
    """Receives the messages of every mode and link format, or with a `link_id` only that sender's.

    It searches for the carrier within `search_hz` of `offset`, both in Hz. Further keywords go to
    the `decoder`, whose `list_size` is "auto" by default.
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
        self._code = code = link_code()
        waveform = Waveform(code.n, symbol_rate, offset)
        self._listener = Listener(code.k, waveform.frame_symbols, symbol_rate, link_id)
        self._frames = FrameReceiver(waveform, sample_rate, search_hz, link_id is not None)
        self._bank = DecoderBank(decoder, keywords)
        self._bank.passes(code)  # which checks the keywords
        self._rate = sample_rate
        self._samples = self._stream_start = 0

    @property
    def messages_lost(self) -> int:
        """The number of messages that are known of, and have not come whole so far."""
        losses = self._listener.losses()
        return losses.messages_lost + losses.messages_broken + losses.messages_too_long

    def push(self, iq: ArrayLike) -> list[Packet]:
        """Take the next complex samples, cut anywhere, and return the messages they complete."""
        samples = np.asarray(iq)
        if samples.ndim != 1 or (samples.size and samples.dtype.kind != "c"):
            raise TypeError(
                f"iq must be a row of complex samples, not {samples.dtype} of shape {samples.shape}"
            )
        self._samples += len(samples)
        return self._packets(self._frames.process(samples), self._samples / self._rate)

    def flush(self) -> list[Packet]:
        """End the stream, and return its last messages. Unfinished ones are kept for a repeat."""
        packets = self._packets(self._frames.flush(), math.inf)
        self._stream_start = self._samples
        return packets

    def _packets(self, batches: Iterable[DemodulatedFrames], reached_s: float) -> list[Packet]:
        for batch in batches:
            shape = batch.shape
            decoded = self._bank.decode(shape.code if shape else self._code, batch.llrs)
            heard = DecodedPayloads(
                shape.mode if shape else FORMAT_0,
                np.packbits(decoded.bits, axis=1),
                decoded.crc_ok,
                (self._stream_start + batch.start) / self._rate,
                (self._stream_start + batch.end) / self._rate,
                batch.esn0_db,
                batch.level_dbfs,
                batch.offset_hz,
                batch.sync_quality,
            )
            self._listener.enter(heard)
        self._listener.advance(reached_s)
        return list(map(Packet.of, self._listener.take()[0]))
