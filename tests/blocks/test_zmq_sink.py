import threading

import numpy as np
import pytest
import zmq

from polarsdr.blocks.zmq_sink import ZmqSink
from polarsdr.stream.batches import Samples
from polarsdr.stream.context import Context


@pytest.mark.parametrize("transport", ["tcp", "ipc"])
def test_the_last_messages_reach_a_subscriber_that_is_behind(transport, tmp_path_factory):
    sink = ZmqSink("*" if transport == "tcp" else f"ipc://{tmp_path_factory.mktemp('ipc')}/s")
    sink.open(Context())
    with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.rcvhwm, subscriber.rcvtimeo = 1, 10_000
        subscriber.subscribe(b"")
        subscriber.connect(sink.address)
        for index in range(10):
            sink.write(Samples(np.zeros(1000, np.float32), 1000 * index))
        ending = threading.Thread(target=lambda: (sink.flush(), sink.close()))
        ending.start()
        ending.join(0.3)
        assert [len(subscriber.recv()) for _ in range(10)] == [4019] * 10
        ending.join()
