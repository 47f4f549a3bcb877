"""Signals for the modem's tests."""

from dataclasses import fields

import numpy as np

from polarsdr.modem.burst.receive import DemodulatedFrames, FrameReceiver
from polarsdr.modem.burst.transmit import Modulator
from polarsdr.modem.burst.waveform import Waveform
from polarsdr.modem.dsp.channel import Channel, Impairment

RATE = 250e3
WAVEFORM = Waveform(1024, RATE)


def random_words(frames, n=1024, seed=0):
    return np.random.default_rng(seed).integers(0, 2, (frames, n), np.uint8)


def burst(words, sps=2, waveform=WAVEFORM):
    return Modulator(waveform, sps * waveform.symbol_rate).burst(words)


def silence(samples):
    return np.zeros(int(samples), np.complex64)


def impair(pieces, sps=2, rate=RATE, seed=0, **impairment):
    channel = Channel(sps * rate, rate, Impairment(**impairment), seed)
    return np.concatenate([*map(channel.process, pieces), channel.flush()])


def cut(samples, sizes):
    """Pieces of these sizes, over and over."""
    ends = np.cumsum(np.resize(sizes, len(samples) // sum(sizes) * len(sizes) + len(sizes)))
    return np.split(samples, ends[ends < len(samples)])


def receive(samples, sps=2, waveform=WAVEFORM, sizes=None, **keywords):
    """All the frames, as one batch; None if there are none."""
    receiver = FrameReceiver(waveform, sps * waveform.symbol_rate, **keywords)
    pieces = cut(samples, sizes) if sizes else [samples]
    batches = [batch for piece in pieces for batch in receiver.process(piece)]
    batches += receiver.flush()
    if not batches:
        return None
    names = [field.name for field in fields(DemodulatedFrames)]
    return DemodulatedFrames(
        *(np.concatenate([getattr(b, name) for b in batches]) for name in names if name != "shape"),
        None,
    )
