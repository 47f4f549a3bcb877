"""One message to one burst."""

import numpy as np

from polarsdr.modem.burst.transmit import Modulator
from polarsdr.modem.burst.waveform import DEFAULT_SYMBOL_RATE, Waveform
from polarsdr.modem.dsp.iq import IQ
from polarsdr.modem.link.fragmenter import checked_mode, fragmenter_for
from polarsdr.modem.link.framing import Framer, link_code


class Transmitter:
    """Sends link format 1 in this `mode`, or without one format 0.

    `repair` is the share of repair frames, and `offset` the carrier's distance from the centre.
    """

    def __init__(
        self,
        sample_rate: float,
        symbol_rate: float = DEFAULT_SYMBOL_RATE,
        *,
        mode: str | None = None,
        repair: float | str = 0.0,
        link_id: str | None = None,
        offset: float = 0.0,
    ) -> None:
        self._fragmenter = fragmenter_for(mode, repair, link_id)
        self._code = link_code()
        self._framer = Framer(self._code.k)
        self._modulator = Modulator(Waveform(self._code.n, symbol_rate, offset), sample_rate)

    def modulate(self, data: bytes, *, name: str | None = None, mode: str | None = None) -> IQ:
        """The burst of one message. A `name` makes it a file, and `mode` holds from now on."""
        data, fragmenter, modulator = memoryview(data).tobytes(), self._fragmenter, self._modulator
        if not fragmenter:
            if name is not None or mode is not None:
                raise ValueError("name and mode need link format 1: give the transmitter a mode")
            payloads = np.vstack([self._framer.feed(data), self._framer.end_message()])
            return modulator.burst(self._code.encode(payloads))
        fragmenter.mode = fragmenter.mode if mode is None else checked_mode(mode)
        fragmenter.feed(data, name)
        pieces: list[IQ] = []
        for shape, payloads, *_ in fragmenter.end_message():
            modulator.layout = shape.layout
            pieces += modulator.modulate(shape.code.encode(payloads))
        return np.concatenate([*pieces, modulator.end_burst()])
