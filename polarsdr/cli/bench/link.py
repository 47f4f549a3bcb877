"""The receiver of link format 1 beside that of format 0, and the memory that a large file takes."""

import resource
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np

from polarsdr.cli.bench.suite import Figure, best_seconds
from polarsdr.link import Receiver, Transmitter
from polarsdr.modem.burst.shapes import MODES
from polarsdr.modem.dsp.channel import Channel, Impairment
from polarsdr.modem.link.assembler import Assembler
from polarsdr.modem.link.fragmenter import Fragmenter
from polarsdr.modem.link.message import Reading


def measure(quick: bool) -> Iterator[Figure]:
    megabytes = 2 if quick else 100
    with ProcessPoolExecutor(1, get_context("forkserver")) as process:
        peak = process.submit(_peak_megabytes, megabytes).result()
    yield Figure(
        f"{megabytes} MB cut up and rebuilt, a tenth lost", peak, "MB", "at the peak, both ends"
    )
    data = np.random.default_rng(0).bytes(3000 if quick else 30_000)
    for mode in (None, *MODES):
        burst = Transmitter(500e3, mode=mode).modulate(data)
        samples = Channel(500e3, 250e3, Impairment(8)).process(burst)
        seconds = best_seconds(partial(_receive, Receiver(500e3), samples), 3)
        yield Figure(
            mode or "baseline: format 0",
            len(samples) / 2e6 / seconds,
            "Msymbol/s",
            "on one core, at 8 dB",
        )


def _receive(receiver: Receiver, samples: np.ndarray) -> None:
    receiver.push(samples)
    receiver.flush()


def _peak_megabytes(megabytes: int) -> float:
    sender, receiver, rng = Fragmenter("qpsk-3/4", 0.15), Assembler(), np.random.default_rng(0)
    for _ in range(megabytes):
        sender.feed(rng.bytes(1_000_000), "large")
    for frames in sender.end_message():
        for payload in np.packbits(frames.payloads[rng.random(len(frames.payloads)) > 0.1], axis=1):
            receiver.enter(payload.tobytes(), 0, Reading())
    if receiver.whole != 1:
        raise RuntimeError("the file was not rebuilt")
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
