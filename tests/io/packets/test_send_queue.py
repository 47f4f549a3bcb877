"""The send queue, over UDP and ZeroMQ inlets."""

import math
import socket
import sys
import threading
import time
from contextlib import contextmanager

import pytest
import zmq

from polarsdr.cli.bench.processes import free_port
from polarsdr.io.packets import send_queue, zeromq
from polarsdr.io.packets.send_queue import SendQueue
from polarsdr.io.packets.udp import UdpInlet
from polarsdr.io.packets.zeromq import ZmqInlet
from tests.streaming import wait_until


@contextmanager
def filling(inlet, max_delay_s):
    queue = SendQueue(inlet, max_delay_s)
    (thread := threading.Thread(target=queue.fill)).start()
    try:
        yield queue
    finally:
        queue.stop()
        thread.join()
        queue.close()


@contextmanager
def udp(warnings):
    port = free_port()
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        inlet = UdpInlet(f"udp://:{port}", warnings.append)
        sender.connect(("127.0.0.1", port))
        yield inlet, sender.send


@contextmanager
def pushing(address):
    with zmq.Context() as context, context.socket(zmq.PUSH) as sender:
        sender.linger = 10_000
        sender.connect(address)
        yield sender.send


def test_the_time_that_the_radio_is_still_busy_counts_as_delay():
    with udp([]) as (inlet, send), filling(inlet, 30) as queue:
        send(b"late")
        wait_until(lambda: len(queue))
        assert queue.take(0, time.monotonic() + 31) is None
        send(b"")
        assert queue.take(30, time.monotonic() + 10) == b""
        assert 10 <= queue.delay_s + 1 < 30
        send(b"left")
    assert (queue.overdue, queue.left, queue.dropped) == (1, 1, 2)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells what a socket has dropped")
def test_what_the_kernel_drops_is_counted():
    warnings = []
    with udp(warnings) as (inlet, send):
        for _ in range(300):
            send(bytes(60_000))
        came = sum(len(inlet.receive(0)) for _ in range(2))
        inlet.close()
    assert 0 < inlet.dropped == 300 - came and warnings


@pytest.mark.parametrize("max_delay_s", [math.inf, 60])
def test_a_full_queue_holds_senders_back_unless_the_delay_is_bounded(monkeypatch, max_delay_s):
    monkeypatch.setattr(send_queue, "QUEUED_MESSAGES", 5)
    address, packets = f"tcp://127.0.0.1:{free_port()}", [b"%d" % i for i in range(50)]
    kept = packets if max_delay_s == math.inf else packets[-5:]
    with filling(ZmqInlet(address, pytest.fail, (None, None)), max_delay_s) as queue:
        with pushing(address) as send:
            list(map(send, packets))
        wait_until(lambda: len(queue) == 5 and queue.overdue == 50 - len(kept))
        assert [queue.take(30) for _ in kept] == kept
    assert queue.dropped == 50 - len(kept)


def test_a_sender_over_ipc_may_leave_before_its_messages_are_taken(tmp_path):
    address = f"ipc://{tmp_path}/in"
    with filling(ZmqInlet(address, pytest.fail, (None, None)), math.inf) as queue:
        with pushing(address) as send:
            list(map(send, [bytes(500)] * 2000))
        wait_until(lambda: len(queue) == 2000)


def test_large_messages_over_ipc_still_hold_their_sender_back(tmp_path):
    address, taken = f"ipc://{tmp_path}/in", 0
    inlet = ZmqInlet(address, lambda _: None, (None, None))
    with filling(inlet, math.inf), zmq.Context() as context, context.socket(zmq.PUSH) as sender:
        sender.sndhwm, sender.linger = 1, 0
        sender.connect(address)
        while taken < 300 and sender.poll(300, zmq.POLLOUT):
            sender.send(bytes(1 << 20))
            taken += 1
    assert taken < 300


def test_a_zeromq_message_that_is_too_large_is_counted(monkeypatch):
    monkeypatch.setattr(zeromq, "MAX_MESSAGE_BYTES", 1000)
    address, warnings = f"tcp://127.0.0.1:{free_port()}", []
    inlet = ZmqInlet(address, warnings.append, (None, None))
    with filling(inlet, math.inf) as queue, pushing(address) as send:
        send(bytes(1001))
        send(bytes(1000))
        assert queue.take(30) == bytes(1000)
    assert (queue.dropped, len(warnings)) == (1, 1)
