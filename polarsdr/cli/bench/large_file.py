"""The memory that a large file takes at both ends of the link."""

import resource

import numpy as np

from polarsdr.link.format0 import link_code
from polarsdr.link.listener import Heard, Listener
from polarsdr.link.sender import Sender
from polarsdr.modem.burst.waveform import Waveform

_MODE = "qpsk-3/4"


def peak_megabytes(megabytes: int) -> float:
    """Of this process, which cuts up a file and rebuilds it with a tenth of its frames lost."""
    code, rng = link_code(), np.random.default_rng(0)
    waveform = Waveform(code.n)
    sender = Sender(code, waveform, _MODE, 0.15)
    listener = Listener(code.k, waveform.frame_symbols, waveform.symbol_rate)
    for left in reversed(range(megabytes)):
        for frames in sender.add(rng.bytes(1_000_000), not left, "large"):
            payloads = np.packbits(frames.payloads, axis=1)
            came, zeros = rng.random(len(payloads)) > 0.1, np.zeros(len(payloads))
            listener.enter(Heard(_MODE, payloads, came, *[zeros] * 6))
    if listener.delivery.complete != 1:
        raise RuntimeError("the file was not rebuilt")
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
