"""Modems on the test radio's shared air, in this process."""

from contextlib import ExitStack, closing, contextmanager
from typing import Any, NamedTuple

from polarsdr import Flowgraph
from polarsdr.cli.bench.kiss_client import KissClient
from polarsdr.cli.bench.traffic import free_port
from polarsdr.io.packets.kiss_framing import ACKMODE, DATA
from tests.radios import FREQUENCY, load_test_radio
from tests.streaming import wait_until

SYMBOL_RATE, SAMPLE_RATE = 100e3, 240e3


class Station(NamedTuple):
    port: int
    running: Any
    stack: ExitStack

    def connect(self):
        """A client, which gets all that is heard from now on."""
        return self.stack.enter_context(closing(KissClient(self.port)))

    def sending(self, count):
        return self.running.summary()["sending"].get(count, 0)

    def receiving(self, count):
        return self.running.summary().get(count, 0)


def tell(speaker, listener, packet):
    """Returns when the packet has arrived, and the speaker's radio hears again."""
    speaker.send(b"\0\0" + packet, ACKMODE)
    assert speaker.receive() == (ACKMODE, b"\0\0") and listener.receive() == (DATA, packet)


@contextmanager
def on_air(folder):
    """Gives a function that starts a station with these arguments of the radio, and options."""
    load_test_radio()
    stations = []

    def start(arguments="", **options):
        port, number = free_port(), len(stations)
        usual = {
            "kiss": f"kiss://127.0.0.1:{port}",
            "device": f"polartest,air={folder},noise=-36,seed={number},{arguments}",
            "frequency": FREQUENCY,
            "symbol_rate": SYMBOL_RATE,
            "sample_rate": SAMPLE_RATE,
            "link_id": "ABCDEF"[number],
        }
        running = stack.enter_context(Flowgraph.load("sdr-modem", **usual | options).start())
        stations.append(Station(port, running, stack))
        wait_until(lambda: stations[-1].receiving("channel_listened_seconds"))
        return stations[-1]

    with ExitStack() as stack:
        yield start
