"""The UDP outlet, and a reader on loopback that falls behind."""

import socket
import sys
import threading
from contextlib import closing, suppress

import pytest

from polarsdr.io.packets.udp import UdpOutlet
from polarsdr.link.message import Message
from tests.streaming import wait_until


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells what a socket has dropped")
def test_datagrams_that_a_slow_local_reader_drops_are_counted():
    warnings, received = [], 0
    with socket.socket(type=socket.SOCK_DGRAM) as reader:
        reader.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 8192)
        reader.bind(("127.0.0.1", 0))
        for _ in range(50):  # drops from before the run do not count
            reader.sendto(bytes(1000), reader.getsockname())
        address = f"udp://127.0.0.1:{reader.getsockname()[1]}"
        with closing(UdpOutlet(address, warnings.append, waits_for_reader=False)) as outlet:
            for _ in range(2):
                with suppress(BlockingIOError):
                    while True:
                        received += reader.recv(2000, socket.MSG_DONTWAIT).startswith(b"ours")
                for _ in range(50):
                    outlet.put(Message(b"ours" * 250))
                wait_until(lambda: outlet.tend() or outlet.dropped)
            outlet.finish(threading.Event())
        with suppress(BlockingIOError):
            while reader.recv(2000, socket.MSG_DONTWAIT):
                received += 1
    assert 0 < outlet.dropped == 100 - received and "fell behind" in warnings[0]
