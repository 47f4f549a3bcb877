"""What the sinks that serve other programs share."""

from polarsdr.io.packets.kiss import KissServer
from polarsdr.io.zmq.bound_socket import Outlet
from polarsdr.stream.block import Sink
from polarsdr.stream.context import Context

QUIET_WAIT_S = 1.0  # for a reader, before the user hears of it


def tell_of_waiting(context: Context, address: str) -> None:
    context.warn(f"waiting for a reader at {address}, so that nothing is lost. Ctrl-C ends the run")


def kiss_server(context: Context, address: str) -> KissServer:
    """The run's one server at this address, which both directions may use."""
    return context.share(address, lambda: KissServer(address, context.warn))


class OutletSink(Sink):
    """A subclass makes the outlet in `open`."""

    _outlet: Outlet

    def tick(self) -> None:
        self._outlet.tend()

    def flush(self) -> None:
        self._outlet.flush()

    def close(self) -> None:
        if hasattr(self, "_outlet"):
            self._outlet.close()
