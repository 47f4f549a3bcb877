"""Drives a `zmq-rx` process from outside: sends it frames, and times what it publishes."""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zmq
from numpy.typing import NDArray

from polarsdr.code.awgn import noisy_frames
from polarsdr.code.polar import PolarCode
from polarsdr.io.zmq.tagged_stream import pack_header
from polarsdr.stream.context import RunError

FLAT_OUT = float("inf")

_MESSAGE_FRAMES = 64
_PERIOD_S = 5e-4
_START_S, _QUIET_S = 120, 0.5


class Pool:
    """Noisy frames of the default code, sent round and round so that sending costs little."""

    def __init__(self, ebn0_db: float, frames: int = 16384) -> None:
        self.code = PolarCode()
        bits, self.llrs = noisy_frames(self.code, ebn0_db, frames)
        self.payloads = np.packbits(bits, axis=1)


@dataclass(frozen=True)
class Outcome:
    """An entry for each frame that was sent."""

    sent_s: NDArray[np.float64]  # since the first
    latency_s: NDArray[np.float64]  # from the send to the subscriber; inf if it never came out
    wrong: NDArray[np.bool_]  # shed and lost frames too
    summary: dict[str, Any]  # the receiver's own


def drive(pool: Pool, options: Sequence[str], phases: Sequence[tuple[float, float]]) -> Outcome:
    """Each phase is (seconds, frames a second). A run that starts `FLAT_OUT` loses nothing."""
    with on_one_core() as other_cores, zmq.Context() as context:
        context.linger = 0
        with context.socket(zmq.XPUB) as sender, context.socket(zmq.SUB) as subscriber:
            lossless = phases[0][1] == FLAT_OUT
            sender.xpub_nodrop, sender.sndhwm = lossless, 16 if lossless else 100
            sender.sndtimeo, subscriber.rcvhwm = 30_000, 0
            address = f"tcp://127.0.0.1:{sender.bind_to_random_port('tcp://127.0.0.1')}"
            publish = f"tcp://127.0.0.1:{free_port()}"
            subscriber.subscribe(b"frames")
            subscriber.subscribe(b"telemetry")
            subscriber.connect(publish)
            options = [*options, "--address", address, "--publish", publish]
            options += ["--set", "publisher.wait_for_subscriber=true"]
            with start("zmq-rx", options) as receiver:
                try:
                    if other_cores:
                        os.sched_setaffinity(receiver.pid, other_cores)
                    if not sender.poll(_START_S * 1000):
                        raise RunError("the receiver did not start")
                    sends, heard = _exchange(sender, subscriber, pool, phases)
                finally:
                    receiver.send_signal(signal.SIGINT)
                return _outcome(pool, sends, heard, summary_of(receiver))


def start(flowgraph: str, options: Sequence[str]) -> subprocess.Popen[bytes]:
    command = [sys.executable, "-m", "polarsdr", "run", flowgraph, "--json", *options]
    return subprocess.Popen(command, stdout=subprocess.PIPE)


def summary_of(process: subprocess.Popen[bytes]) -> dict[str, Any]:
    output = process.communicate()[0]
    if process.returncode:
        raise RunError(f"the flowgraph ended with status {process.returncode}")
    return json.loads(output)


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def resident_mb(pid: int) -> float:
    """The memory of a process and its children, or NaN on a system without /proc."""
    if not Path("/proc/self/status").exists():
        return float("nan")
    total_kb = 0
    for path in Path("/proc").glob("[0-9]*/status"):
        try:
            fields = dict(line.partition(":")[::2] for line in path.read_text().splitlines())
        except OSError:  # it has ended
            continue
        if pid in (int(fields["Pid"]), int(fields["PPid"])):
            total_kb += int(fields.get("VmRSS", "0").split()[0])
    return total_kb / 1e3


def sizes_mb(process: subprocess.Popen[bytes], period_s: float) -> list[float]:
    """Its memory until it ends. The system's own peak of a child starts from its parent's."""
    sizes = []
    while process.poll() is None:
        sizes.append(resident_mb(process.pid))
        time.sleep(period_s)
    return sizes


@contextmanager
def on_one_core() -> Iterator[set[int]]:
    """Keeps the measuring side out of the receiver's way, where the system allows that."""
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set()
    if len(cores) < 2:
        yield set()
        return
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield cores - {min(cores)}
    finally:
        os.sched_setaffinity(0, cores)


def _exchange(
    sender: zmq.Socket, subscriber: zmq.Socket, pool: Pool, phases: Sequence[tuple[float, float]]
) -> tuple[list[tuple[float, int]], list[tuple[float, bytes, bytes]]]:
    """When each message went and its frames; when each came back, its header and its body."""
    sends: list[tuple[float, int]] = []
    heard: list[tuple[float, bytes, bytes]] = []
    finished = threading.Event()

    def listen() -> None:
        subscriber.rcvtimeo = round(_QUIET_S * 1e3)
        while True:
            was_finished = finished.is_set()
            try:
                topic, header, body = subscriber.recv(), subscriber.recv(), subscriber.recv()
            except zmq.Again:
                if was_finished:
                    return
                continue
            if topic == b"frames":
                heard.append((time.monotonic(), header, body))

    listener = threading.Thread(target=listen)
    listener.start()
    try:
        frame = 0
        for seconds, rate in phases:
            begun, first = time.monotonic(), frame
            while (now := time.monotonic()) < begun + seconds:
                due = _MESSAGE_FRAMES if rate == FLAT_OUT else first + (now - begun) * rate - frame
                row = frame % len(pool.llrs)
                frames = pool.llrs[row : row + min(int(due), _MESSAGE_FRAMES)]
                if len(frames):
                    sends.append((now, len(frames)))
                    sender.send(pack_header(frame * pool.code.n) + frames.data)
                    frame += len(frames)
                if due < _MESSAGE_FRAMES:
                    time.sleep(max(now + _PERIOD_S - time.monotonic(), 0))
    finally:
        finished.set()
        listener.join()
    return sends, heard


def _outcome(
    pool: Pool,
    sends: list[tuple[float, int]],
    heard: list[tuple[float, bytes, bytes]],
    summary: dict[str, Any],
) -> Outcome:
    times, counts = zip(*sends, strict=True)
    sent_at = np.repeat(times, counts)
    latency_s, wrong = np.full(len(sent_at), np.inf), np.ones(len(sent_at), np.bool_)
    dtype = np.dtype(json.loads(heard[0][1])["dtype"])
    frames = np.frombuffer(b"".join(body for _, _, body in heard), dtype)
    heard_at = np.repeat([at for at, _, _ in heard], [len(m[2]) // dtype.itemsize for m in heard])
    numbers = frames["sample_index"] // pool.code.n
    latency_s[numbers] = heard_at - sent_at[numbers]
    wrong[numbers] = (frames["payload"] != pool.payloads[numbers % len(pool.payloads)]).any(axis=1)
    return Outcome(sent_at - sent_at[0], latency_s, wrong, summary)
