"""One frame's round trip over TCP through `zmq-rx`, beside that through a bare relay."""

import math
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
import zmq
from numpy.typing import NDArray

from polarsdr import PolarCode
from polarsdr.cli.bench import relay
from polarsdr.cli.bench.figure import BenchFigure
from polarsdr.cli.bench.processes import free_port, separate_cores, start_flowgraph, summary_of
from polarsdr.code.awgn import noisy_frames
from polarsdr.io.zmq.tagged_stream import pack_header
from polarsdr.stream.context import RunError

_PERIOD_S = 5e-4
_TURN_FRAMES = 500  # the processes take turns, so that other load falls on them all alike
_START_TIMEOUT_S, _ANSWER_TIMEOUT_MS = 120, 1000
_RECEIVERS = {
    "zmq-rx": [],
    "zmq-rx --budget 100us": ["--budget", "100us"],
    "the same with source.busy_poll": ["--budget", "100us", "--set", "source.busy_poll=true"],
}


class RoundTrip(NamedTuple):
    """The median round trip through one process. `on_time` is a share, or None with no budget."""

    name: str
    median_us: float
    times_relay: float
    on_time: float | None


def measure(quick: bool) -> Iterator[BenchFigure]:
    """Yield the median round trips, with a frame every 0.5 ms."""
    for trip in round_trips(quick):
        note = f"{trip.times_relay:.2f} times the relay"
        if trip.on_time is not None:
            note += f"; {trip.on_time:.1%} on time"
        yield BenchFigure(f"round trip, {trip.name}", trip.median_us, "µs", note)


def round_trips(quick: bool) -> list[RoundTrip]:
    """Measure the relay and then each receiver, on frames of the default code at 2 dB."""
    llrs = noisy_frames(PolarCode(), 2.0, 4096)[1]
    with separate_cores() as pin, ExitStack() as stack:
        context = stack.enter_context(zmq.Context())
        context.linger = 0
        bare = _Probe(stack, context, llrs, None)
        receivers = {name: _Probe(stack, context, llrs, each) for name, each in _RECEIVERS.items()}
        probes = [bare, *receivers.values()]
        for probe in probes:
            pin(probe.process.pid)
        for probe in probes:
            probe.wait_for_answer()
        for _ in range(1 if quick else 20):
            for probe in probes:
                probe.take_turn()
        trips = [RoundTrip("a bare pyzmq relay", bare.median_us(), 1.0, None)]
        for name, probe in receivers.items():
            probe.process.terminate()
            summary, on_time = summary_of(probe.process), None
            if summary["budget_ms"]:
                missed = summary["deadline_misses"] + summary["frames_shed"]
                on_time = 1 - missed / summary["frames"]
            median_us = probe.median_us()
            trips.append(RoundTrip(name, median_us, median_us / bare.median_us(), on_time))
    return trips


class _Probe:
    """Starts `zmq-rx` with `options`, or the relay for None, and times frames through it.

    `stack` closes its sockets and ends its process.
    """

    def __init__(
        self, stack: ExitStack, context: zmq.Context, llrs: NDArray, options: Sequence[str] | None
    ) -> None:
        self._llrs, self._frame = llrs, 0
        self._trips_s: list[float] = []
        self._sender = stack.enter_context(context.socket(zmq.PUB))
        self._listener = stack.enter_context(context.socket(zmq.SUB))
        source = f"tcp://127.0.0.1:{self._sender.bind_to_random_port('tcp://127.0.0.1')}"
        target = f"tcp://127.0.0.1:{free_port()}"
        self._listener.rcvtimeo = _ANSWER_TIMEOUT_MS
        self._listener.connect(target)
        if options is None:
            self._listener.subscribe(b"")
            self.process = subprocess.Popen([sys.executable, "-m", relay.__name__, source, target])
        else:
            self._listener.subscribe(b"frames")
            addresses = ["--address", source, "--publish", target]
            self.process = start_flowgraph("zmq-rx", [*options, *addresses])
        stack.enter_context(self.process)
        stack.callback(self.process.kill)

    def wait_for_answer(self) -> None:
        deadline = time.monotonic() + _START_TIMEOUT_S
        while self._trip_seconds() == math.inf:
            if time.monotonic() > deadline or self.process.poll() is not None:
                raise RunError("the receiver did not start")

    def take_turn(self) -> None:
        for _ in range(_TURN_FRAMES):
            # A late answer to an earlier frame would make every trip after it look short.
            while self._listener.poll(0):
                self._listener.recv_multipart()
            due = time.monotonic() + _PERIOD_S
            self._trips_s.append(self._trip_seconds())
            time.sleep(max(due - time.monotonic(), 0))

    def median_us(self) -> float:
        return 1e6 * float(np.median(self._trips_s))

    def _trip_seconds(self) -> float:
        """Send a frame and wait for the answer. Without one, the trip is infinite."""
        llrs = self._llrs[self._frame % len(self._llrs)]
        message = pack_header(self._frame * len(llrs)) + llrs.data
        self._frame += 1
        sent_at = time.monotonic()
        self._sender.send(message)
        try:
            part = self._listener.recv(copy=False)
        except zmq.Again:
            return math.inf
        trip_s = time.monotonic() - sent_at  # all parts of a ZeroMQ message arrive together
        while part.more:
            part = self._listener.recv(copy=False)
        return trip_s
