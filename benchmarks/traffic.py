"""Drives a `zmq-rx` process from outside: sends it frames, and times what it publishes."""

import json
import math
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
import zmq
from numpy.typing import NDArray

from polarsdr import PolarCode
from polarsdr.cli.bench.processes import free_port, separate_cores, start_flowgraph, summary_of
from polarsdr.code.awgn import noisy_frames
from polarsdr.io.zmq.tagged_stream import pack_header

#: As a rate: as fast as the receiver takes the frames, so that none is lost.
FLAT_OUT = math.inf

_DISTINCT_FRAMES = 16384  # they are sent in a loop, so that sending costs little
_MOST_FRAMES_A_SEND, _SEND_PERIOD_S = 64, 5e-4
_TIMEOUT_MS, _QUIET_MS = 120_000, 500


@dataclass(frozen=True)
class TrafficResult:
    """What became of each frame that was sent, and the receiver's own summary."""

    latency_s: NDArray[np.float64]  # from the send to the subscriber; inf if it never came out
    wrong: NDArray[np.bool_]  # which shed and lost frames are too
    summary: dict[str, Any]


class Traffic:
    """Noisy frames of the default code at this Eb/N0."""

    def __init__(self, ebn0_db: float) -> None:
        bits, self._llrs = noisy_frames(PolarCode(), ebn0_db, _DISTINCT_FRAMES)
        self._payloads = np.packbits(bits, axis=1)

    def drive(self, options: Sequence[str], seconds: float, rate: float) -> TrafficResult:
        """Send `rate` frames a second to `zmq-rx` with these options, on a core of its own."""
        with (
            separate_cores() as pin,
            zmq.Context() as context,
            context.socket(zmq.XPUB) as sender,
            context.socket(zmq.SUB) as subscriber,
        ):
            sender.linger = subscriber.linger = subscriber.rcvhwm = 0
            sender.sndtimeo, sender.sndhwm = _TIMEOUT_MS, 100
            if rate == FLAT_OUT:
                sender.xpub_nodrop, sender.sndhwm = True, 16
            address = f"tcp://127.0.0.1:{sender.bind_to_random_port('tcp://127.0.0.1')}"
            publish = f"tcp://127.0.0.1:{free_port()}"
            subscriber.subscribe(b"frames")
            subscriber.connect(publish)
            options = [*options, "--address", address, "--publish", publish]
            options += ["--set", "publisher.wait_for_subscriber=true"]
            all_sent = threading.Event()
            with start_flowgraph("zmq-rx", options) as receiver, ThreadPoolExecutor(1) as thread:
                try:
                    pin(receiver.pid)
                    if not sender.poll(_TIMEOUT_MS):
                        raise RuntimeError("the receiver did not start")
                    listening = thread.submit(_listen, subscriber, all_sent)
                    sent_at = self._send(sender, seconds, rate)
                    all_sent.set()
                    heard_at, frames = listening.result()
                finally:
                    all_sent.set()
                    receiver.terminate()
                summary = summary_of(receiver)
        numbers = frames["sample_index"] // self._llrs.shape[1]
        latency_s, wrong = np.full(len(sent_at), np.inf), np.ones(len(sent_at), np.bool_)
        latency_s[numbers] = heard_at - sent_at[numbers]
        wrong[numbers] = (frames["payload"] != self._payloads[numbers % _DISTINCT_FRAMES]).any(1)
        return TrafficResult(latency_s, wrong, summary)

    def _send(self, sender: zmq.Socket, seconds: float, rate: float) -> NDArray[np.float64]:
        """Send the frames that are due in each period, and return each frame's time of sending."""
        times, counts, sent, started = [], [], 0, time.monotonic()
        while (now := time.monotonic()) < started + seconds:
            due = _MOST_FRAMES_A_SEND
            if rate != FLAT_OUT:
                due = min(due, 1 + int((now - started) * rate) - sent)
            frames = self._llrs[sent % _DISTINCT_FRAMES :][:due]
            if len(frames):
                times.append(now)
                counts.append(len(frames))
                sender.send(pack_header(sent * frames.shape[1]) + frames.data)
                sent += len(frames)
            if due < _MOST_FRAMES_A_SEND:
                time.sleep(max(now + _SEND_PERIOD_S - time.monotonic(), 0))
        return np.repeat(times, counts)


def _listen(subscriber: zmq.Socket, all_sent: threading.Event) -> tuple[NDArray, NDArray[np.void]]:
    """Each published frame's time of arrival, and the frames, until the receiver falls silent."""
    bodies: list[bytes] = []
    times, header = [], b""
    while True:
        is_last_wait = all_sent.is_set()
        if subscriber.poll(_QUIET_MS if bodies else _TIMEOUT_MS):
            _, header, body = subscriber.recv_multipart()
            times.append(time.monotonic())
            bodies.append(body)
        elif not bodies:
            raise RuntimeError("the receiver published nothing")
        elif is_last_wait:
            break
    dtype = np.dtype(json.loads(header)["dtype"])
    counts = [len(body) // dtype.itemsize for body in bodies]
    return np.repeat(times, counts), np.frombuffer(b"".join(bodies), dtype)
