"""One frame at a time: a call of the decoder, and a round trip through `zmq-rx` or a bare relay."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import zmq

from polarsdr.cli.bench import traffic
from polarsdr.cli.bench.suite import Case, Figure, decoding_times
from polarsdr.code.awgn import noisy_frames
from polarsdr.code.polar import PolarCode
from polarsdr.decoders.decoder import Decoder
from polarsdr.io.zmq.tagged_stream import pack_header
from polarsdr.stream.context import RunError

_PERIOD_S = 5e-4
_TURN_FRAMES = 500  # the cases take turns, so that a slow spell of the machine falls on them all
_START_S, _LOST_MS = 120, 1000
_RELAY = "a bare pyzmq relay"
_RECEIVERS = {
    "zmq-rx": [],
    "zmq-rx --budget 2ms": ["--budget", "2ms"],
    "zmq-rx --budget 100us": ["--budget", "100us"],
    "the same with source.busy_poll": ["--budget", "100us", "--set", "source.busy_poll=true"],
}

Start = Callable[[str, str], subprocess.Popen[bytes]]  # from the addresses to read and to publish


def measure(quick: bool) -> Iterator[Figure]:
    yield from _calls(quick)
    yield from _round_trips(quick)


def _calls(quick: bool) -> Iterator[Figure]:
    code = PolarCode()
    sent, llrs = noisy_frames(code, 2.5, 256)

    def case(name: str) -> Case:
        decode = Decoder(code, name, ebn0=2.5).decode
        return f"a frame a call, 2.5 dB: {name}", lambda: [decode(f).bits for f in llrs], sent

    names = "fast-sscl", "adaptive", "sr-scl", "ca-sr-scl", "prune-delta"
    yield from decoding_times([*map(case, names)], 1 if quick else 20)


def _round_trips(quick: bool) -> Iterator[Figure]:
    pool = traffic.Pool(2.0, 4096)
    starts = {_RELAY: _relay} | {name: _receiver(options) for name, options in _RECEIVERS.items()}
    with traffic.on_one_core() as cores, zmq.Context() as context, ExitStack() as stack:
        context.linger = 0
        links = {
            name: stack.enter_context(_link(context, pool, start, cores, name == _RELAY))
            for name, start in starts.items()
        }
        for _ in range(2 if quick else 20):
            for link in links.values():
                link.take_turn()
        summaries = {name: links[name].summary() for name in _RECEIVERS}
    relay_us = np.median(links[_RELAY].trips_s) * 1e6
    yield Figure(f"round trip, {_RELAY}", relay_us, "µs", "median, with a frame every 0.5 ms")
    for name, summary in summaries.items():
        trip_us, frames = np.median(links[name].trips_s) * 1e6, summary["frames"]
        inside_us = 1e3 * summary["latency_ms"]["p50"]
        note = f"{trip_us / relay_us:.2f} times the relay; {inside_us:.0f} µs inside"
        note += f"; {summary['frames_failed'] / frames:.2%} failed"
        if summary["budget_ms"]:
            missed = summary["deadline_misses"] + summary["frames_shed"]
            note += f", {1 - missed / frames:.1%} on time"
        yield Figure(f"round trip, {name}", trip_us, "µs", note)


def _relay(source: str, target: str) -> subprocess.Popen[bytes]:
    return subprocess.Popen([sys.executable, "-m", "polarsdr.cli.bench.relay", source, target])


def _receiver(options: Sequence[str]) -> Start:
    return lambda source, target: traffic.start(
        "zmq-rx", [*options, "--address", source, "--publish", target]
    )


class _Link:
    def __init__(
        self,
        sender: zmq.Socket,
        listener: zmq.Socket,
        pool: traffic.Pool,
        process: subprocess.Popen[bytes],
    ) -> None:
        self.trips_s: list[float] = []
        self._sender, self._listener, self._process = sender, listener, process
        self._pool, self._frame = pool, 0

    def wait_for_answer(self) -> None:
        give_up = time.monotonic() + _START_S
        while self._trip() is None:
            if time.monotonic() > give_up or self._process.poll() is not None:
                raise RunError("the receiver did not start")

    def take_turn(self) -> None:
        for _ in range(_TURN_FRAMES):
            due = time.monotonic() + _PERIOD_S
            self.trips_s.append(self._trip() or np.inf)
            time.sleep(max(due - time.monotonic(), 0))

    def summary(self) -> dict[str, Any]:
        self._process.send_signal(signal.SIGINT)
        return traffic.summary_of(self._process)

    def _trip(self) -> float | None:
        llrs = self._pool.llrs[self._frame % len(self._pool.llrs)]
        message = pack_header(self._frame * len(llrs)) + llrs.data
        self._frame += 1
        sent_at = time.monotonic()
        self._sender.send(message)
        try:
            part = self._listener.recv(copy=False)
        except zmq.Again:
            return None
        trip_s = time.monotonic() - sent_at  # all parts of a message arrive together
        while part.more:
            part = self._listener.recv(copy=False)
        return trip_s


@contextmanager
def _link(
    context: zmq.Context, pool: traffic.Pool, start: Start, cores: set[int], is_relay: bool
) -> Iterator[_Link]:
    with context.socket(zmq.PUB) as sender, context.socket(zmq.SUB) as listener:
        source = f"tcp://127.0.0.1:{sender.bind_to_random_port('tcp://127.0.0.1')}"
        target = f"tcp://127.0.0.1:{traffic.free_port()}"
        listener.rcvtimeo = _LOST_MS
        listener.subscribe(b"" if is_relay else b"frames")
        listener.connect(target)
        with start(source, target) as process:
            try:
                if cores:
                    os.sched_setaffinity(process.pid, cores)
                link = _Link(sender, listener, pool, process)
                link.wait_for_answer()
                yield link
            finally:
                process.kill()
