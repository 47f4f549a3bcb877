"""The share of one core that the link's receiver takes, in each mode and on noise alone."""

from collections.abc import Iterator

import numpy as np

from polarsdr.cli.bench.figure import BenchFigure, least_cpu_seconds
from polarsdr.link import Receiver, Transmitter
from polarsdr.modem.dsp.channel import Channel, Impairment
from polarsdr.modem.dsp.iq import IQ

_SAMPLE_RATE, _SYMBOL_RATE = 1e6, 250e3
_MODES = ("bpsk-1/4", "bpsk-1/2", "qpsk-1/2", "qpsk-3/4", "format-0")
_ESN0_DB = 10.0  # at which every mode loses nothing
_PACKET_BYTES = 1400
_PUSH_SAMPLES = 1 << 17  # as a recording is read


def measure(quick: bool) -> Iterator[BenchFigure]:
    """Yield the receiver's load at the default symbol rate, with packets back to back."""
    rng = np.random.default_rng(0)
    packets = [rng.bytes(_PACKET_BYTES) for _ in range(2 if quick else 30)]
    for mode in _MODES:
        clean = Transmitter(_SAMPLE_RATE, _SYMBOL_RATE, mode=mode).modulate_stream(packets)
        yield _load(mode, clean, len(packets), quick)
    yield _load("searching noise", np.zeros_like(clean), 0, quick)


def _load(name: str, clean: IQ, sent: int, quick: bool) -> BenchFigure:
    samples = Channel(_SAMPLE_RATE, _SYMBOL_RATE, Impairment(_ESN0_DB)).process(clean)
    pieces = np.split(samples, range(_PUSH_SAMPLES, len(samples), _PUSH_SAMPLES))
    receiver = Receiver(_SAMPLE_RATE, _SYMBOL_RATE)

    def receive() -> int:
        return sum(len(receiver.push(piece)) for piece in pieces) + len(receiver.flush())

    note = f"{receive()} of {sent} packets arrived"
    share = least_cpu_seconds(receive, quick) * _SAMPLE_RATE / len(samples)
    return BenchFigure(f"{name}, 250k symbols/s in 1 MS/s", 100 * share, "% of a core", note)
