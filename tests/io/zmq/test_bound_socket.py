import threading

import pytest
import zmq

from polarsdr.io.zmq.bound_socket import BoundSocket
from tests.streaming import wait_until

SYSTEM_BUFFER = 1 << 17  # left to itself, TCP's can grow to hold a whole backlog


@pytest.fixture
def context():
    context = zmq.Context()
    context.rcvtimeo = 10_000
    yield context
    context.destroy(linger=0)


@pytest.mark.parametrize("transport", ["tcp", "ipc"])
@pytest.mark.parametrize(("kind", "reader_kind"), [(zmq.XPUB, zmq.SUB), (zmq.PUSH, zmq.PULL)])
def test_the_last_messages_reach_a_reader_that_is_behind(
    context, kind, reader_kind, transport, tmp_path_factory
):
    sender = BoundSocket(kind, 16, True, threading.Event())
    ipc = f"ipc://{tmp_path_factory.mktemp('ipc')}/s"
    reader = context.socket(reader_kind)
    reader.rcvhwm = 1
    if reader_kind == zmq.SUB:
        reader.subscribe(b"")
    reader.connect(sender.bind("tcp://127.0.0.1:*" if transport == "tcp" else ipc, print))
    messages = [bytes([number]) * 4000 for number in range(10)]
    assert all(map(sender.send, messages))
    ending = threading.Thread(target=lambda: (sender.flush(), sender.close()))
    ending.start()
    ending.join(0.3)
    assert [reader.recv() for _ in messages] == messages
    ending.join()


def test_a_subscriber_to_another_topic_is_no_reason_to_send(context):
    stopping = threading.Event()
    sender = BoundSocket(zmq.XPUB, 16, True, stopping)
    bystander = context.socket(zmq.SUB)
    bystander.subscribe(b"snapshot")
    bystander.connect(sender.bind("tcp://127.0.0.1:*", print))
    assert sender.wait_until_wanted(b"snapshot")
    stopping.set()
    assert not sender.is_wanted(b"samples") and not sender.send(b"samples")
    sender.close()


def stalled_subscriber(context, address):
    reader = context.socket(zmq.SUB)
    reader.rcvhwm, reader.rcvbuf = 1, SYSTEM_BUFFER
    reader.subscribe(b"")
    reader.connect(address)
    return reader


@pytest.fixture(params=["tcp", "ipc"])
def live(request, tmp_path_factory):
    """A socket that never waits, its address and its warnings."""
    sender, warnings = BoundSocket(zmq.XPUB, 16, False, threading.Event()), []
    sender._socket.sndbuf = SYSTEM_BUFFER
    ipc = f"ipc://{tmp_path_factory.mktemp('ipc')}/s"
    address = "tcp://127.0.0.1:*" if request.param == "tcp" else ipc
    yield sender, sender.bind(address, warnings.append), warnings
    sender.close()


def test_what_a_slow_reader_of_a_live_stream_misses_is_counted_exactly(context, live):
    sender, address, warnings = live
    reader = stalled_subscriber(context, address)
    assert sender.wait_until_wanted(b"")
    taken = [number for number in range(200) if sender.send(bytes([number]) * 200_000)]
    assert len(taken) < 200 and len(warnings) == 1 and "16 messages behind" in warnings[0]
    assert [reader.recv()[0] for _ in taken] == taken


def test_a_slow_reader_costs_the_others_nothing_and_its_unread_end_is_said(context, live):
    sender, address, warnings = live
    slow = stalled_subscriber(context, address)
    assert sender.wait_until_wanted(b"")
    quick = stalled_subscriber(context, address)
    quick.subscribe(b"quick")
    wait_until(lambda: b"quick" in sender._subscriptions.topics())
    for number in range(200):
        sender.send(bytes([number]) * 200_000)
        assert quick.recv()[0] == number
    sender.flush()
    assert "messages behind" in warnings[0] and "may lack the last messages" in warnings[1]
    slow.close(linger=0)
