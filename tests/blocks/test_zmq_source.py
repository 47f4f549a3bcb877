"""The socket passes between the flowgraph's thread and the reader's, and nothing shows it."""

import math
import threading
import time

import numpy as np
import pytest
import zmq

from polarsdr.blocks import zmq_source
from polarsdr.blocks.zmq_source import ZmqSource
from polarsdr.io.zmq import sample_reader
from polarsdr.io.zmq.tagged_stream import pack_header
from polarsdr.stream.context import Context
from tests.streaming import wait_until

SAMPLES = 100


@pytest.fixture
def link(monkeypatch):
    """A source, and a function that sends the next message and returns when it did so."""
    for module in (zmq_source, sample_reader):  # so that a busy machine keeps up too
        monkeypatch.setattr(module, "KEEPING_UP_S", 0.02)
    with zmq.Context() as context, context.socket(zmq.PUSH) as sender:
        sender.linger, sender.sndtimeo, sent = 0, 10_000, []
        port = sender.bind_to_random_port("tcp://127.0.0.1")
        source = ZmqSource(f"tcp://127.0.0.1:{port}", socket="pull")
        source.open(Context())
        source.start()

        def send():
            first = SAMPLES * len(sent)
            sent.append(time.monotonic())
            sender.send(pack_header(first) + np.arange(first, first + SAMPLES, dtype="<f4").data)
            return sent[-1]

        yield source, send
        source.close()


def read(source, messages):
    batches, give_up = [], time.monotonic() + 20
    while sum(map(len, batches)) < messages * SAMPLES:
        assert time.monotonic() < give_up
        batches += filter(None, [source.read(0.05)])
    return batches


def read_until_direct(source, send):
    for _ in range(500):
        timer = threading.Timer(0.002, send)
        timer.start()
        read(source, 1)
        timer.join()
        if source._reader.is_direct:
            return
    pytest.fail("the socket was never read directly")


def test_samples_stay_in_order_through_light_load_and_bursts(link):
    source, send = link
    for burst in (2, 700, 31, 33, 1, 200):
        read_until_direct(source, send)
        for _ in range(burst):
            send()
        time.sleep(0.03)
        batches = read(source, burst)
        assert not any(batch.gap for batch in batches)
        data = np.concatenate([batch.data for batch in batches])
        np.testing.assert_array_equal(data, batches[0].index + np.arange(burst * SAMPLES))


def test_direct_reading_can_start_while_the_queue_is_full(link):
    source, send = link
    source._queue.limit(1, math.inf)
    send()
    wait_until(lambda: source._queue.samples)
    source._reader.wants_direct = True
    send()
    wait_until(lambda: source._reader.is_direct)
    data = np.concatenate([batch.data for batch in read(source, 2)])
    np.testing.assert_array_equal(data, np.arange(2 * SAMPLES))


@pytest.mark.parametrize("stall_s", [0.04, 0.6])
def test_time_in_the_socket_counts_as_an_outside_clock_sees_it(link, stall_s):
    source, send = link
    read_until_direct(source, send)
    sent_at, end = [], time.monotonic() + stall_s
    while time.monotonic() < end:
        sent_at.append(send())
        time.sleep(0.001)
    batches = read(source, len(sent_at))
    now = time.monotonic()
    arrivals = [batch.arrival_of(np.arange(batch.index, batch.end, SAMPLES)) for batch in batches]
    reported, outside = now - np.concatenate(arrivals), now - np.array(sent_at)
    assert reported[0] >= outside[0]
    assert reported.mean() == pytest.approx(outside.mean(), rel=0.5)


def test_what_an_ipc_sender_leaves_unread_is_counted(tmp_path_factory):
    address, run = f"ipc://{tmp_path_factory.mktemp('ipc')}/s", Context()
    source, samples = ZmqSource(address, socket="pull"), bytes(400)
    source.open(run)
    source._queue.limit(1, math.inf)  # so that one message fills it
    with zmq.Context() as context, context.socket(zmq.PUSH) as sender:
        sender.linger = 1000  # the system's buffer may not take them all, and nobody reads yet
        sender.bind(address)
        source.start()
        wait_until(lambda: source._connection.ever_connected)
        for number in range(150):
            sender.send(pack_header(100 * number) + samples)
    received = []

    def has_disconnected():
        received.extend(filter(None, [source.read(0.01)]))
        return source.counts()["disconnections"]

    wait_until(has_disconnected)
    while batch := source.read(0.1):
        received.append(batch)
    source.close()
    missing_bytes = (150 - sum(map(len, received)) // 100) * (len(pack_header(0) + samples) + 9)
    assert 0 < source.counts()["bytes_unread"] <= missing_bytes
    assert "loses its last messages" in run.shared.warnings["unread"]
