"""The radio link's receiver, from IQ samples to published frames."""

import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import zmq

from polarsdr.blocks.decoder import FrameDecoder
from polarsdr.blocks.deframer import Deframer
from polarsdr.blocks.publisher import Publisher
from polarsdr.blocks.receiver import Receiver
from polarsdr.cli.bench import traffic
from polarsdr.cli.bench.suite import Figure, best_seconds
from polarsdr.code.awgn import noisy_frames
from polarsdr.decoders.decoder import Decoder
from polarsdr.flowgraphs.loader import Flowgraph
from polarsdr.link.format0 import Framer, link_code
from polarsdr.modem.burst.transmit import Modulator
from polarsdr.modem.burst.waveform import Waveform
from polarsdr.modem.dsp.channel import Channel, Impairment
from polarsdr.modem.dsp.iq import IQ, floats
from polarsdr.stream.batches import Samples
from polarsdr.stream.block import EndOfStream, Source
from polarsdr.stream.context import Context

_FAST, _SLOW = (20e6, 10e6), (2.4e6, 9600.0)  # samples and symbols a second
_BATCH_SAMPLES = 1 << 17


class _Replay(Source):
    gives = Samples

    def __init__(self, samples: IQ, sample_rate: float, times: int) -> None:
        self._samples, self._rate, self._end = samples, sample_rate, times * len(samples)
        self._index = 0

    def open(self, context: Context) -> None:
        context.sample_rate = self._rate

    def read(self, timeout_s: float) -> Samples:
        if self._index == self._end:
            raise EndOfStream
        data = self._samples[self._index % len(self._samples) :][:_BATCH_SAMPLES]
        self._index += len(data)
        return Samples(data, self._index - len(data), time.monotonic())


def measure(quick: bool) -> Iterator[Figure]:
    code, times = link_code(), 2 if quick else 8
    decoder, llrs = Decoder(code, "fast-sscl", list_size=8), noisy_frames(code, 2.0, 2000)[1]
    list_us = best_seconds(lambda: decoder.decode(llrs)) / len(llrs) * 1e6
    yield Figure("baseline: Fast-SSCL, L=8", list_us, "µs/frame")

    for name, rates, frames, burst, esn0_db in [
        ("locked, 2 samples per symbol, -1 dB", _FAST, 1000, 1000, -1),
        ("locked, 2 samples per symbol, 5 dB", _FAST, 1000, 1000, 5),
        ("single-frame bursts, 2 samples per symbol", _FAST, 300, 1, 5),
        ("searching noise, 2 samples per symbol", _FAST, 300, 300, -60),
        ("locked, 9,600 symbols/s at 2.4 MS/s", _SLOW, 12, 12, 5),
        ("searching noise, 9,600 symbols/s at 2.4 MS/s", _SLOW, 12, 12, -60),
    ]:
        samples = _signal(rates, frames, burst, esn0_db)
        seconds, good = min(_receive(samples, rates, times) for _ in range(3))
        frame_us = seconds / (times * frames) * 1e6
        note = f"{frame_us:.1f} µs of CPU a frame, {frame_us / list_us:.1f} times the baseline"
        note += f"; {good / (times * frames):.1%} good"
        yield Figure(name, times * len(samples) / seconds / 1e6, "MS/s", note)

    yield from _memory(_signal(_FAST, 1000, 1000, 5), 1 if quick else 3)


def _signal(rates: tuple[float, float], frames: int, burst: int, esn0_db: float) -> IQ:
    code = link_code()
    framer = Framer(code.k)
    data = np.random.default_rng(0).bytes(frames * framer.capacity)
    payloads = np.vstack([framer.feed(data), framer.end_message()])
    modulator = Modulator(Waveform(code.n, rates[1]), rates[0], amplitude=0.2)
    bursts = [modulator.burst(words) for words in np.split(code.encode(payloads), frames // burst)]
    impairment = Impairment(esn0_db, offset_hz=40e3, clock_ppm=100, phase_noise_deg=0.5, dc=0.3)
    channel = Channel(*rates, impairment, signal_power=0.2**2)
    return np.concatenate([*map(channel.process, bursts), channel.flush()])


def _receive(samples: IQ, rates: tuple[float, float], times: int) -> tuple[float, int]:
    """The CPU seconds of all threads, a subscriber's among them, and the good frames."""
    code, address = link_code(), f"tcp://127.0.0.1:{traffic.free_port()}"
    flowgraph = Flowgraph(
        _Replay(samples, rates[0], times),
        [Receiver(code, rates[1]), FrameDecoder(code), Deframer(code)],
        [Publisher(address, wait_for_subscriber=True)],
    )
    finished = threading.Event()

    def listen() -> None:
        with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
            subscriber.linger = 0
            subscriber.subscribe(b"frames")
            subscriber.subscribe(b"telemetry")
            subscriber.connect(address)
            while not finished.wait(0.05):
                while subscriber.poll(0):
                    subscriber.recv()

    listener = threading.Thread(target=listen)
    listener.start()
    try:
        summary = flowgraph.run()
    finally:
        finished.set()
        listener.join()
    return summary["cpu_seconds"], summary["frames_ok"]


def _memory(samples: IQ, times: int) -> Iterator[Figure]:
    octets = np.clip(np.rint(floats(samples) * 127), -127, 127).astype(np.int8).tobytes()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "link.cs8"
        options = ["--input", str(path), "--publish", "*"]
        options += ["--sample-rate", str(_FAST[0]), "--symbol-rate", str(_FAST[1])]
        for repeats in (times, 10 * times):
            path.write_bytes(octets * repeats)
            with traffic.start("file-rx", options) as process:
                peak_mb = max(traffic.sizes_mb(process, 0.01), default=0.0)
                frames = traffic.summary_of(process)["frames"]
            yield Figure(f"file-rx, {frames:,} frames", peak_mb, "MB", "at its peak")
