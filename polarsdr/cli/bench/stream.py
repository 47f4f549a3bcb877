"""The streaming chain: `loopback` flat out, and what `zmq-rx` costs on top of its decoder."""

import itertools
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from polarsdr.blocks.decoder import FrameDecoder
from polarsdr.blocks.llrs import Llrs
from polarsdr.blocks.publisher import Publisher
from polarsdr.cli.bench import traffic
from polarsdr.cli.bench.suite import Figure, best_seconds
from polarsdr.decoders.decoder import Decoder
from polarsdr.flowgraphs.loader import Flowgraph
from polarsdr.stream.batches import Samples
from polarsdr.stream.block import Source

_LOOPBACK_GOAL, _MEMORY_GOAL_MB, _OVERHEAD_GOAL_US = 55_000, 300, 3.5
_BATCH_FRAMES = 1024  # as the ZeroMQ source gives them when it is behind
_TURN_S = 0.3


def measure(quick: bool) -> Iterator[Figure]:
    yield from _loopback(2 if quick else 8)
    pool = traffic.Pool(2.0, 4096)
    yield from _overhead(pool, 1 if quick else 6)
    for variant, size in (("fast-sscl", 8), ("fast-sscl", 32), ("adaptive", 8)):
        yield _second_core(pool, variant, size, 1 if quick else 12)


def _overhead(pool: traffic.Pool, turns: int) -> Iterator[Figure]:
    """Both times are the best of the turns, since other load can only add to them."""
    decoder, decoder_s, summaries = Decoder(pool.code), [], []
    for _ in range(turns):
        decoder_s.append(best_seconds(lambda: decoder.decode(pool.llrs)))
        summaries.append(traffic.drive(pool, [], [(1.0, traffic.FLAT_OUT)]).summary)
    decoder_us = min(decoder_s) / len(pool.llrs) * 1e6
    totals_us = [summary["cpu_seconds"] / summary["frames"] * 1e6 for summary in summaries]
    yield Figure("zmq-rx, flat out", max(s["frames_per_second"] for s in summaries), "frames/s")
    yield Figure(
        "zmq-rx on top of its decoder",
        min(totals_us) - decoder_us,
        "µs/frame",
        f"CPU time of all threads, over TCP; {max(totals_us) - decoder_us:.1f} in the worst turn; "
        f"the decoder takes {decoder_us:.1f}; goal {_OVERHEAD_GOAL_US}",
    )


def _second_core(pool: traffic.Pool, variant: str, size: int, turns: int) -> Figure:
    """Threads that only decode show what the machine's second core is worth at the time."""
    gains = []
    for _ in range(turns):
        one, two = (_chain_rate(pool, variant, size, workers) for workers in (1, 2))
        bare_one, bare_two = (_bare_rate(pool, variant, size, threads) for threads in (1, 2))
        gains.append((two / one, bare_two / bare_one))
    chain, bare = np.median(gains, axis=0)
    note = f"from memory to published frames; threads that only decode gain {bare:.2f}; goal 1.8"
    return Figure(f"{variant}, L={size}, two workers", chain, "times one", note)


class _Replay(Source):
    gives = Samples

    def __init__(self, pool: traffic.Pool) -> None:
        samples = _BATCH_FRAMES * pool.code.n
        self._batches, self._index = itertools.cycle(pool.llrs.reshape(-1, samples)), 0

    def read(self, timeout_s: float) -> Samples:
        samples = Samples(next(self._batches), self._index, time.monotonic())
        self._index = samples.end
        return samples


def _chain_rate(pool: traffic.Pool, variant: str, size: int, workers: int) -> float:
    blocks = [Llrs(pool.code), FrameDecoder(pool.code, variant, size, workers=workers)]
    flowgraph = Flowgraph(_Replay(pool), blocks, [Publisher("*")], duration=_TURN_S)
    return flowgraph.run()["frames_per_second"]


def _bare_rate(pool: traffic.Pool, variant: str, size: int, threads: int) -> float:
    decoder, start = Decoder(pool.code, variant, list_size=size), time.monotonic()

    def decode_until(end: float) -> int:
        frames = 0
        while time.monotonic() < end:
            frames += len(decoder.decode(pool.llrs[:_BATCH_FRAMES]).bits)
        return frames

    with ThreadPoolExecutor(threads) as executor:
        frames = sum(executor.map(decode_until, [start + _TURN_S] * threads))
    return frames / (time.monotonic() - start)


def _loopback(seconds: float) -> Iterator[Figure]:
    with traffic.start("loopback", ["--duration", str(seconds), "--publish", "*"]) as process:
        sizes_mb = traffic.sizes_mb(process, 0.25)
        summary = traffic.summary_of(process)
    yield Figure(
        "loopback, flat out", summary["frames_per_second"], "frames/s", f"goal {_LOOPBACK_GOAL:,}"
    )
    yield Figure("loopback, both processes", max(sizes_mb), "MB", f"goal {_MEMORY_GOAL_MB}")
    growth_mb = max(sizes_mb) - max(sizes_mb[: 2 * len(sizes_mb) // 3])
    yield Figure("loopback, growth", growth_mb, "MB", "of its peak, in the last third of the run")
