"""The link's transmitter for Python programs: from messages to bursts of IQ samples."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from polarsdr.link.format0 import link_code
from polarsdr.link.sender import DEFAULT_MODE, DEFAULT_SPAN_S, FORMAT_0, PayloadBatch, Sender
from polarsdr.modem.burst.transmit import Modulator
from polarsdr.modem.burst.waveform import DEFAULT_SYMBOL_RATE, Waveform
from polarsdr.modem.dsp.iq import IQ


class Transmitter:
    """Sends packets and files in this `mode`, with the carrier `offset` Hz from the centre.

    `repair` is the share of repair frames: by default 10% for files, and none for packets. A group
    of packets with its repair takes at most `repair_span` of airtime.
    """

    def __init__(
        self,
        sample_rate: float,
        symbol_rate: float = DEFAULT_SYMBOL_RATE,
        *,
        mode: str | None = DEFAULT_MODE,
        repair: float | str | None = None,
        repair_span: float | str = DEFAULT_SPAN_S,
        link_id: str | None = None,
        offset: float = 0.0,
    ) -> None:
        code = link_code()
        waveform = Waveform(code.n, symbol_rate, offset)
        mode = DEFAULT_MODE if mode is None else mode
        self._sender = Sender(code, waveform, mode, repair, repair_span, link_id)
        self._modulator = Modulator(waveform, sample_rate)

    def modulate(self, data: bytes, *, name: str | None = None, mode: str | None = None) -> IQ:
        """The complex64 samples of one message's burst.

        A `name` makes the message a file. A `mode` holds for this message and all later ones.
        """
        data = memoryview(data).tobytes()
        if mode is not None:
            self._sender.set_mode(mode)
        if name is not None and self._sender.mode == FORMAT_0:
            raise ValueError("link format 0 carries no name: give the transmitter another mode")
        return self._burst([data], name)

    def modulate_stream(self, packets: Iterable[bytes]) -> IQ:
        """The complex64 samples of one burst for these packets, which share frames and repair."""
        if isinstance(packets, bytes | bytearray | memoryview | str):
            raise TypeError("packets must be a sequence of bytes objects: one goes to modulate")
        return self._burst([memoryview(packet).tobytes() for packet in packets], None)

    def _burst(self, messages: list[bytes], name: str | None) -> IQ:
        pieces = chain.from_iterable(map(self._modulated, self._frames(messages, name)))
        return np.concatenate([*pieces, self._modulator.end_burst()])

    def _frames(self, messages: list[bytes], name: str | None) -> Iterator[PayloadBatch]:
        for data in messages:
            yield from self._sender.add(data, True, name)
        yield from self._sender.drain()
        yield from self._sender.end_group()

    def _modulated(self, frames: PayloadBatch) -> Iterator[IQ]:
        self._modulator.layout = frames.layout
        return self._modulator.modulate(frames.code.encode(frames.payloads))
