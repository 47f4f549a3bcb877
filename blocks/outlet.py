"""What the sinks that send through an `Outlet` share."""

from polarsdr.io.zmq.bound_socket import Outlet
from polarsdr.stream.block import Sink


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
