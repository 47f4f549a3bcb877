"""The CPU time of the packet link's receiver, from IQ to messages."""

import math
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.definition import Rows, Timed, benchmark
from polarsdr import Flowgraph

_RATES = (1e6, 250e3)  # samples and symbols a second
_PUSH_SAMPLES = 1 << 17  # as a recording is read
_FORMAT_0_BYTES = 60  # of a message, in each frame


def _noise(count: int, rms: float) -> np.ndarray:
    values = np.random.default_rng(1).standard_normal(2 * count, np.float32)
    return (values * np.float32(rms / math.sqrt(2))).view(np.complex64)


def _receiving_seconds(iq: np.ndarray, sent: list[bytes], *rates: float, **keywords: Any) -> float:
    """The CPU time in which a new `Receiver` gets `sent` out of `iq`."""
    from polarsdr.link import Receiver  # the oldest commits have only the flowgraphs

    receiver = Receiver(*rates, **keywords)
    packets = receiver.push(iq[:_PUSH_SAMPLES])  # untimed, since it builds the decoder
    started = time.process_time()
    for first in range(_PUSH_SAMPLES, len(iq), _PUSH_SAMPLES):
        packets += receiver.push(iq[first : first + _PUSH_SAMPLES])
    seconds = (time.process_time() - started) * len(iq) / (len(iq) - _PUSH_SAMPLES)
    if [packet.data for packet in packets + receiver.flush()] != sent:
        raise RuntimeError("packets were lost")
    return seconds


def _packet_seconds(size: int, count: int) -> Callable[[], float]:
    from polarsdr.link import Transmitter

    transmitter, rng = Transmitter(*_RATES, mode="qpsk-3/4", offset=3e3), np.random.default_rng(0)
    sent = [rng.bytes(size) for _ in range(count)]
    iq = np.concatenate([transmitter.modulate(packet) for packet in sent])
    iq += _noise(len(iq), math.sqrt(0.1))  # an Es/N0 of 10 dB
    return lambda: _receiving_seconds(iq, sent, *_RATES) / count


def _format_0_run(frames: int) -> tuple[Callable[[], float], int]:
    """What gives the CPU time of `file-rx` on one burst, and that burst's samples."""
    link: dict[str, Any] = {"sample_rate": 500e3, "n": 1024}  # a code chooses format 0
    message, recording = Path(f"{frames}.bin"), Path(f"{frames}.cf32")
    message.write_bytes(np.random.default_rng(0).bytes(_FORMAT_0_BYTES * frames))
    air: dict[str, Any] = {"impairments.esn0_db": 5, "impairments.offset_hz": 3e3}
    Flowgraph.load("file-tx", input=str(message), output=str(recording), **link, **air).run()

    def seconds() -> float:
        summary = Flowgraph.load("file-rx", input=str(recording), publish="*", **link).run()
        if summary["bytes_received"] != _FORMAT_0_BYTES * frames:
            raise RuntimeError("frames were lost")
        return summary["cpu_seconds"]

    return seconds, recording.stat().st_size // 8


@benchmark("timing", "work")
def link_speed(quick: bool) -> Rows:
    """The receiver's speed on one core.

    Format 0 is one long burst through `file-rx`, at 5 dB and 2 samples a symbol, less the time of a
    run of ten frames. The packets go through `polarsdr.link.Receiver` in `qpsk-3/4`, each in a
    burst of its own, at 10 dB and 4 samples a symbol. The search is of ±1 MHz of noise at 2.4 MS/s,
    for 9,600 symbols/s.
    """
    scale = 1 if quick else 4
    short_run, short_samples = _format_0_run(10)
    long_run, long_samples = _format_0_run(750 * scale)
    start_s, samples = min(short_run() for _ in range(5)), long_samples - short_samples
    locked = Timed(lambda: (long_run() - start_s) / samples, lambda seconds: 1e-6 / seconds)
    yield "format 0, MS/s", {"figure": locked}
    large = Timed(_packet_seconds(1400, 15 * scale), lambda seconds: 1400 * 8e-6 / seconds)
    yield "1,400-byte packets, Mbit/s", {"figure": large}
    small = Timed(_packet_seconds(32, 200 * scale), lambda seconds: 1 / seconds)
    yield "32-byte packets a second", {"figure": small}
    noise = _noise(scale << 20, 0.1)
    search = partial(_receiving_seconds, noise, [], 2.4e6, 9600, search_hz=1e6)
    cores = Timed(search, lambda seconds: seconds * 2.4e6 / len(noise))
    yield "searching ±1 MHz, cores", {"figure": cores}


@benchmark("timing", "mode")
def long_list_cost(quick: bool) -> Rows:
    """The µs a frame of `file-rx` with its default decoder, on a good and on a weak signal.

    The good signal is 2 dB above the level at which L=8 loses 1% of the frames, and the weak one is
    1 dB below it. The times include building the long lists. The frames have 1,024 coded bits in
    format 0 and 896 in `qpsk-3/4`, at 4 samples a symbol.
    """
    from benchmarks.air import FORMAT_0, Air, Bursts, FrameKind

    def timed(bursts: Bursts, file: Path, **options: Any) -> Timed:
        return Timed(lambda: bursts.receive(file, **options)["cpu_seconds"] / bursts.frames)

    for kind, air, level_db, frames in (
        (FrameKind(FORMAT_0, 1024), Air(burst_frames=10), -1.1, 2000),
        (FrameKind("qpsk-3/4", 896), Air(burst_frames=1), 5.1, 600),
    ):
        bursts = Bursts(kind, air, 100 if quick else frames)
        good = bursts.record(Path(f"good-{kind.n}.cf32"), level_db + 2)
        weak = bursts.record(Path(f"weak-{kind.n}.cf32"), level_db - 1)
        cells = {
            "good, L=8, µs": timed(bursts, good, list_size=8),
            "good": timed(bursts, good),
            "weak": timed(bursts, weak),
        }
        yield f"`{kind.mode}`", cells
