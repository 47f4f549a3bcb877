"""Modems on the test radio's shared air, in this process."""

from contextlib import ExitStack, closing, contextmanager
from typing import Any, NamedTuple

from polarsdr import Flowgraph
from polarsdr.cli.bench.processes import free_port
from polarsdr.io.packets.kiss_framing import ACKMODE, DATA
from tests.radios import FREQUENCY, load_test_radio
from tests.streaming import wait_until
from tools.kiss_client import KissClient

SYMBOL_RATE, SAMPLE_RATE = 100e3, 240e3


class RunningModem(NamedTuple):
    """A modem on the test radio. `sending` and `receiving` read one count of its summary."""

    port: int
    running: Any
    stack: ExitStack

    def connect(self):
        """Return a new KISS client, which gets all that is received from now on."""
        return self.stack.enter_context(closing(KissClient(self.port)))

    def sending(self, count):
        return self.running.summary()["sending"].get(count, 0)

    def receiving(self, count):
        return self.running.summary().get(count, 0)


def deliver(sender, listener, packet):
    """Send a packet, and wait until it has arrived and the sender's radio receives again."""
    sender.send(b"\0\0" + packet, ACKMODE)
    assert sender.receive() == (ACKMODE, b"\0\0") and listener.receive() == (DATA, packet)


@contextmanager
def on_air(folder):
    """Yield a function that starts a modem, given the radio's arguments and the options."""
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
        stations.append(RunningModem(port, running, stack))
        wait_until(lambda: stations[-1].receiving("channel_noise_dbfs"))
        return stations[-1]

    with ExitStack() as stack:
        yield start
