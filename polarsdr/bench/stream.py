"""The streaming chain: `loopback` flat out, and what `zmq-rx` costs on top of its decoder."""

import itertools
import time
from collections.abc import Iterator

from polarsdr.bench import traffic
from polarsdr.bench.suite import Figure, best_seconds
from polarsdr.blocks.decoder import FrameDecoder
from polarsdr.blocks.llrs import Llrs
from polarsdr.blocks.publisher import Publisher
from polarsdr.decoders.decoder import Decoder
from polarsdr.stream.batches import Samples
from polarsdr.stream.block import Source
from polarsdr.stream.runner import Flowgraph

_LOOPBACK_GOAL, _MEMORY_GOAL_MB, _OVERHEAD_GOAL_US = 55_000, 300, 3.5


def measure(quick: bool) -> Iterator[Figure]:
    seconds = 2 if quick else 8
    yield from _loopback(seconds)
    pool = traffic.Pool(2.0, 4096)
    flat_out = [(seconds / 2, traffic.FLAT_OUT)]

    decoder = Decoder(pool.code)
    decoder_us = best_seconds(lambda: decoder.decode(pool.llrs)) / len(pool.llrs) * 1e6
    summary = traffic.drive(pool, [], flat_out).summary
    total_us = summary["cpu_seconds"] / summary["frames"] * 1e6
    yield Figure("zmq-rx, flat out", summary["frames_per_second"], "frames/s")
    yield Figure(
        "zmq-rx on top of its decoder",
        total_us - decoder_us,
        "µs/frame",
        f"CPU time of all threads, over TCP; the decoder takes {decoder_us:.1f}; "
        f"goal {_OVERHEAD_GOAL_US}",
    )

    for size in (8, 32):
        one, two = (_chain_rate(pool, size, workers, seconds / 4) for workers in (1, 2))
        note = f"from memory to published frames; one carries {one:,.0f} frames/s; goal 1.8"
        yield Figure(f"L={size}, two workers", two / one, "times one", note)


class _Replay(Source):
    gives = Samples

    def __init__(self, pool: traffic.Pool) -> None:
        self._batches, self._index = itertools.cycle(pool.llrs.reshape(-1, 1 << 18)), 0

    def read(self, timeout_s: float) -> Samples:
        samples = Samples(next(self._batches), self._index, time.monotonic())
        self._index = samples.end
        return samples


def _chain_rate(pool: traffic.Pool, size: int, workers: int, seconds: float) -> float:
    blocks = [Llrs(pool.code), FrameDecoder(pool.code, "fast-sscl", size, workers=workers)]
    flowgraph = Flowgraph(_Replay(pool), blocks, [Publisher("*")], duration=seconds)
    return flowgraph.run()["frames_per_second"]


def _loopback(seconds: float) -> Iterator[Figure]:
    sizes_mb = []
    with traffic.start("loopback", ["--duration", str(seconds), "--publish", "*"]) as process:
        while process.poll() is None:
            sizes_mb.append(traffic.resident_mb(process.pid))
            time.sleep(0.25)
        summary = traffic.summary_of(process)
    yield Figure(
        "loopback, flat out", summary["frames_per_second"], "frames/s", f"goal {_LOOPBACK_GOAL:,}"
    )
    yield Figure("loopback, both processes", max(sizes_mb), "MB", f"goal {_MEMORY_GOAL_MB}")
    growth_mb = max(sizes_mb) - max(sizes_mb[: 2 * len(sizes_mb) // 3])
    yield Figure("loopback, growth", growth_mb, "MB", "of its peak, in the last third of the run")
