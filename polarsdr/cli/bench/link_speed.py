"""The link's speed on one core, from IQ to messages.

It uses only the public interface, so that the Python of another version can run this file:
`python link_speed.py ROW` prints that row's value.
"""

import math
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from polarsdr import Flowgraph

_RATES = (1e6, 250e3)  # samples and symbols a second
_PIECE = 1 << 17  # samples, as a recording is read
_PASSES = 3


class Row(NamedTuple):
    name: str
    unit: str
    measure: Callable[[float], float]  # from the share of the full amount of work


def _noise(count: int, rms: float) -> np.ndarray:
    values = np.random.default_rng(1).standard_normal(2 * count, np.float32)
    return (values * np.float32(rms / math.sqrt(2))).view(np.complex64)


def _received(iq: np.ndarray, *rates: float, **keywords: Any) -> tuple[float, list[bytes]]:
    """The least CPU time, and the messages."""
    from polarsdr.link import Receiver

    times = []
    for _ in range(_PASSES):
        receiver = Receiver(*rates, **keywords)
        packets = receiver.push(iq[:_PIECE])  # which makes the decoder, and touches the buffers
        start = time.process_time()
        for first in range(_PIECE, len(iq), _PIECE):
            packets += receiver.push(iq[first : first + _PIECE])
        times.append((time.process_time() - start) * len(iq) / (len(iq) - _PIECE))
        packets += receiver.flush()
    return min(times), [packet.data for packet in packets]


def _packets_a_second(size: int, count: int, share: float) -> float:
    """Each is a burst of its own, at an Es/N0 of 10 dB."""
    from polarsdr.link import Transmitter

    sender, rng = Transmitter(*_RATES, mode="qpsk-3/4", offset=3e3), np.random.default_rng(0)
    sent = [rng.bytes(size) for _ in range(round(share * count))]
    iq = np.concatenate([sender.modulate(data) for data in sent])
    seconds, heard = _received(iq + _noise(len(iq), math.sqrt(0.1)), *_RATES)
    if heard != sent:
        raise RuntimeError("packets were lost")
    return len(sent) / seconds


def _format_0_megasamples(share: float) -> float:
    """Of `file-rx` on one long burst at 5 dB and 2 samples per symbol, less its start and end."""
    with tempfile.TemporaryDirectory() as folder:
        link: dict[str, Any] = {"sample_rate": 500e3, "n": 1024}  # a code chooses format 0
        samples, seconds = [], []
        for frames in (10, round(share * 3000)):
            sent, air = Path(folder, f"{frames}"), Path(folder, f"{frames}.cf32")
            sent.write_bytes(np.random.default_rng(0).bytes(60 * frames))
            noise: dict[str, Any] = {"impairments.esn0_db": 5, "impairments.offset_hz": 3e3}
            Flowgraph.load("file-tx", input=str(sent), output=str(air), **link, **noise).run()
            options: dict[str, Any] = link | {"input": str(air), "publish": "*"}
            runs = [Flowgraph.load("file-rx", **options).run() for _ in range(2 * _PASSES)]
            if any(run["bytes_received"] != 60 * frames for run in runs):
                raise RuntimeError("frames were lost")
            samples.append(air.stat().st_size / 8)
            seconds.append(min(run["cpu_seconds"] for run in runs))
    return (samples[1] - samples[0]) / max(seconds[1] - seconds[0], 1e-4) / 1e6


def _searching_cores(share: float) -> float:
    count = (1 << 19) + round(share * (1 << 22))
    return _received(_noise(count, 0.1), 2.4e6, 9600, search_hz=1e6)[0] / (count / 2.4e6)


ROWS = {
    "large": Row(
        "qpsk-3/4, packets of 1,400 bytes",
        "Mbit/s",
        lambda share: _packets_a_second(1400, 60, share) * 1400 * 8e-6,
    ),
    "small": Row("qpsk-3/4, packets of 32 bytes", "packets/s", partial(_packets_a_second, 32, 800)),
    "format-0": Row("format 0, locked", "MS/s", _format_0_megasamples),
    "search": Row("searching ±1 MHz of noise at 9,600 symbols/s", "cores", _searching_cores),
}

if __name__ == "__main__":
    print(ROWS[sys.argv[1]].measure(1))
