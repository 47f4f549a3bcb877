import threading

import pytest
import zmq

from polarsdr.io.zmq.bound_socket import Outlet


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
    outlet = Outlet(kind, 16, True, threading.Event())
    ipc = f"ipc://{tmp_path_factory.mktemp('ipc')}/s"
    reader = context.socket(reader_kind)
    reader.rcvhwm = 1
    if reader_kind == zmq.SUB:
        reader.subscribe(b"")
    reader.connect(outlet.bind("tcp://127.0.0.1:*" if transport == "tcp" else ipc, print))
    messages = [bytes([number]) * 4000 for number in range(10)]
    assert all(map(outlet.send, messages))
    ending = threading.Thread(target=lambda: (outlet.flush(), outlet.close()))
    ending.start()
    ending.join(0.3)
    assert [reader.recv() for _ in messages] == messages
    ending.join()


def test_a_subscriber_to_another_topic_is_no_reason_to_send(context):
    stopping = threading.Event()
    outlet = Outlet(zmq.XPUB, 16, True, stopping)
    bystander = context.socket(zmq.SUB)
    bystander.subscribe(b"snapshot")
    bystander.connect(outlet.bind("tcp://127.0.0.1:*", print))
    assert outlet.wait_until_wanted(b"snapshot")
    stopping.set()
    assert not outlet.is_wanted(b"samples") and not outlet.send(b"samples")
    outlet.close()
