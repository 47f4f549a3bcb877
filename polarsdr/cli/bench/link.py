"""The speed of the link's receiver, and the memory that a large file takes."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np

from polarsdr.cli.bench.large_file import peak_megabytes
from polarsdr.cli.bench.link_speed import ROWS
from polarsdr.cli.bench.suite import Figure, best_seconds
from polarsdr.link import Receiver, Transmitter
from polarsdr.modem.burst.shapes import MODES
from polarsdr.modem.dsp.channel import Channel, Impairment


def measure(quick: bool) -> Iterator[Figure]:
    megabytes = 2 if quick else 100
    with ProcessPoolExecutor(1, get_context("forkserver")) as process:
        peak = process.submit(peak_megabytes, megabytes).result()
    yield Figure(
        f"{megabytes} MB cut up and rebuilt, a tenth lost", peak, "MB", "at the peak, both ends"
    )
    for row in ROWS.values():
        yield Figure(row.name, row.measure(0.2 if quick else 1), row.unit)
    data = np.random.default_rng(0).bytes(3000 if quick else 30_000)
    for mode in ("format-0", *MODES):
        burst = Transmitter(500e3, mode=mode).modulate(data)
        samples = Channel(500e3, 250e3, Impairment(8)).process(burst)
        seconds = best_seconds(partial(_receive, Receiver(500e3), samples), 3)
        yield Figure(
            f"one message in {mode}",
            len(samples) / 2e6 / seconds,
            "Msymbol/s",
            "on one core, at 8 dB",
        )


def _receive(receiver: Receiver, samples: np.ndarray) -> None:
    receiver.push(samples)
    receiver.flush()
