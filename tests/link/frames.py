"""Both ends of the protocol, joined frame by frame with no modem between them."""

from typing import NamedTuple

import numpy as np

from polarsdr.link.format0 import link_code
from polarsdr.link.listener import DecodedPayloads, Listener
from polarsdr.link.losses import describe
from polarsdr.link.sender import Sender
from polarsdr.modem.burst.waveform import Waveform

CODE = link_code()
WAVEFORM = Waveform(CODE.n)
BURST_GAP_S = 28 / WAVEFORM.symbol_rate


class AirFrame(NamedTuple):
    mode: str
    payload: bytes
    seconds: float  # of airtime, with any silence after it
    user_bytes: int = 0
    endings: int = 0
    is_good: bool = True


def failed(frames):
    return [frame._replace(is_good=False) for frame in frames]


class FrameSource:
    """Each method gives the frames of one burst."""

    def __init__(self, mode="qpsk-1/2", repair=0.0, **keywords):
        self.sender = Sender(CODE, WAVEFORM, mode, repair, **keywords)

    def packets(self, *packets, ends_group=True):
        frames = [f for packet in packets for f in self._frames(self.sender.add(packet, True))]
        return self._ended(frames, ends_group)

    def file(self, data, name="file"):
        return self._ended(self._frames(self.sender.add(data, True, name)))

    def pipe(self, data, ends=False):
        return self._ended(self._frames(self.sender.add(data, ends, flows=True)), ends)

    def _ended(self, frames, ends_group=True):
        frames += self._frames(self.sender.drain())
        frames += self._frames(self.sender.end_group()) if ends_group else []
        return frames[:-1] + [f._replace(seconds=f.seconds + BURST_GAP_S) for f in frames[-1:]]

    def _frames(self, batches):
        return [
            AirFrame(
                self.sender.mode, row.tobytes(), len(some.layout) / WAVEFORM.symbol_rate, *counts
            )
            for some in batches
            for row, *counts in zip(
                np.packbits(some.payloads, axis=1), some.user_bytes, some.endings, strict=True
            )
        ]


class FrameSink:
    def __init__(self, link_id=None, **keywords):
        rates = WAVEFORM.frame_symbols, WAVEFORM.symbol_rate
        self.listener = Listener(CODE.k, *rates, link_id, **keywords)
        self.seconds, self.messages, self.flow = 0.0, [], b""

    def hear(self, frames):
        """The bytes of the messages that these frames complete."""
        for frame in frames:
            payloads, at = np.frombuffer(frame.payload, np.uint8)[None], np.full(1, self.seconds)
            self.listener.enter(
                DecodedPayloads(frame.mode, payloads, np.full(1, frame.is_good), *[at] * 6)
            )
            self.seconds += frame.seconds
        return self._taken()

    def wait(self, seconds):
        self.seconds += seconds
        self.listener.advance(self.seconds)
        return self._taken()

    @property
    def lost(self):
        return self.listener.losses().messages_lost

    @property
    def faults(self):
        return describe(self.listener.losses())

    def _taken(self):
        whole, flow = self.listener.take()
        self.messages += whole
        self.flow += b"".join(message.data for message in flow)
        return [message.data for message in whole]
