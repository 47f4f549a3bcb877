"""Real sockets, threads and processes around a receiver."""

import json
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import numpy as np
import zmq

from polarsdr import Flowgraph, PolarCode
from polarsdr.cli.bench.processes import free_port
from polarsdr.code.awgn import noisy_frames
from polarsdr.io.zmq.tagged_stream import pack_header
from polarsdr.stream.block import EndOfStream, Source
from polarsdr.stream.messages import unpack_telemetry
from polarsdr.stream.rows import ROW
from polarsdr.stream.runner import RunFailed

PATIENCE_S = 60
N = 1024


def soft_samples(frames, ebn0_db=5.0, seed=0):
    """Payload bytes, and the default code's frames back to back."""
    bits, llrs = noisy_frames(PolarCode(), ebn0_db, frames, seed)
    return np.packbits(bits, axis=1), llrs.ravel()


class Given(Source):
    """None among the batches is a moment in which nothing comes."""

    def __init__(self, gives, batches):
        self.gives, self.batches = gives, list(batches)

    def open(self, context):
        context.sample_rate = 1e6

    def read(self, timeout_s):
        if not self.batches:
            raise EndOfStream
        return self.batches.pop(0)


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.005)


def command(*words, **settings):
    words = [sys.executable, "-m", "polarsdr", *map(str, words)]
    return subprocess.Popen(words, **{"stdout": -1, "stderr": -1, "text": True} | settings)


def finish(process):
    """Its status, JSON summary and messages."""
    output, messages = process.communicate(timeout=PATIENCE_S)
    assert "Traceback" not in messages
    return process.returncode, json.loads(output) if output else None, messages


class Peer:
    """A sender of samples and a subscriber to telemetry."""

    def __init__(self, address, publish):
        self.address, self.publish = address, publish
        self.context = zmq.Context()
        self.context.linger, self.context.rcvtimeo = 0, PATIENCE_S * 1000
        self.subscriber = self.subscribe(b"telemetry")
        self.rows, self.frame_messages = np.zeros(0, ROW), []

    def subscribe(self, *topics, **settings):
        socket = self.context.socket(zmq.SUB)
        for name, value in ({"rcvhwm": 0, "reconnect_ivl": 10} | settings).items():
            setattr(socket, name, value)
        for topic in topics:
            socket.subscribe(topic)
        socket.connect(self.publish)
        return socket

    def bind(self, kind=zmq.XPUB):
        self.sender = self.context.socket(kind)
        self.sender.sndhwm = 0
        self.sender.bind(self.address)
        if kind == zmq.XPUB:
            self.sender.recv()

    def send(self, samples, index):
        self.sender.send(pack_header(index) + samples.tobytes())

    def receive(self, total):
        """All rows so far, once there are this many."""
        while len(self.rows) < total:
            parts = self.subscriber.recv_multipart()
            if parts[0] == b"frames":
                self.frame_messages.append(parts)
            else:
                self.rows = np.concatenate([self.rows, unpack_telemetry(parts)[1]])
        return self.rows

    def options(self):
        wait = "publisher.wait_for_subscriber=true"
        return ["--address", self.address, "--publish", self.publish, "--set", wait, "--json"]


@contextmanager
def running(flowgraph):
    """Runs it in a thread. The dictionary fills with the summary once the block has ended."""
    summary = {}

    def run():
        try:
            summary.update(flowgraph.run())
        except RunFailed as failure:
            summary.update(failure.summary)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        yield summary
    finally:
        flowgraph.stop()
        thread.join(PATIENCE_S)
    assert not thread.is_alive()


def receiver(peer, **options):
    options |= {"address": peer.address, "publish": peer.publish}
    return Flowgraph.load("zmq-rx", **{"publisher.wait_for_subscriber": True} | options)


@contextmanager
def new_peer():
    peer = Peer(*(f"tcp://127.0.0.1:{free_port()}" for _ in range(2)))
    try:
        yield peer
    finally:
        peer.context.destroy(linger=0)
