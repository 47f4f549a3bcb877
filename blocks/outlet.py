"""What the sinks that serve other programs share."""

from polarsdr.io.packets.kiss import KissServer
from polarsdr.io.zmq.bound_socket import BoundSocket
from polarsdr.stream.block import Sink
from polarsdr.stream.context import Context

QUIET_WAIT_S = 1.0  # how long a sink waits for a reader before it tells the user


def tell_of_waiting(context: Context, address: str) -> None:
    """Warn that the run is held up until a reader connects to `address`."""
    context.warn(f"waiting for a reader at {address}, so that nothing is lost. Ctrl-C ends the run")


def kiss_server(context: Context, address: str) -> KissServer:
    """The run's one server at this address, which both directions may use."""
    return context.share(address, lambda: KissServer(address, context.warn))


class BoundSocketSink(Sink):
    """A sink that sends on a `BoundSocket`, which a subclass makes in `open`."""

    _socket: BoundSocket

    def tick(self) -> None:
        self._socket.poll_events()

    def flush(self) -> None:
        self._socket.flush()

    def close(self) -> None:
        if hasattr(self, "_socket"):
            self._socket.close()
