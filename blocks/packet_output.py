"""The target of the output sink for whole messages: a folder, or another program."""

import math
import time
from collections.abc import Callable

from polarsdr.blocks.outlet import QUIET_WAIT_S, kiss_server, tell_of_waiting
from polarsdr.io.packets.addresses import scheme_of
from polarsdr.io.packets.folder import FolderOutlet
from polarsdr.io.packets.kiss import KissOutlet
from polarsdr.io.packets.ports import PacketOutlet
from polarsdr.io.packets.udp import UdpOutlet
from polarsdr.io.packets.zeromq import Curve, ZmqOutlet
from polarsdr.io.zmq.sockets import checked_address
from polarsdr.stream.batches import Messages
from polarsdr.stream.context import Context
from polarsdr.stream.receipts import Undelivered

_POLL_S = 0.05  # between checks of `stopping`
_LIVE_LINGER_S = 5.0  # for a reader to take the last messages of a live stream


class PacketOutput:
    """Writes messages to the folder or the UDP, KISS or ZeroMQ address `name`.

    With a live source, a message that finds the queue full is dropped and counted. With any other,
    the run waits for the reader. `written` counts the bytes that were accepted.
    """

    def __init__(self, name: str, overwrite: bool, curve: Curve) -> None:
        self.name, self._overwrite, self._curve = name, overwrite, curve
        self._outlet = PacketOutlet()
        self.written = 0

    @property
    def dropped(self) -> int:
        """The number of messages that a reader will never get."""
        return self._outlet.dropped

    def open(self, context: Context) -> None:
        """Open the outlet that the name stands for."""
        if not context.edge.carries(Messages):
            raise ValueError(
                f"cannot write {self.name}: it is a folder or an address, which only sdr-rx and "
                "file-rx write messages to"
            )
        self._context, scheme = context, scheme_of(self.name)
        if scheme == "folder":
            self._outlet = FolderOutlet(self.name, self._overwrite, context.warn)
        elif scheme == "udp":
            self._outlet = UdpOutlet(self.name, context.warn, waits_for_reader=not context.live)
        elif scheme == "kiss":
            self._outlet = KissOutlet(kiss_server(context, self.name), context.warn)
        else:
            address = checked_address("output", self.name)
            self._outlet = ZmqOutlet(address, context.warn, self._curve)

    def write(self, batch: Messages) -> None:
        """Queue each message of the batch for the reader."""
        outlet = self._outlet
        for message in batch:
            if outlet.is_full and not self._context.live:
                self._wait_while(lambda: outlet.is_full, math.inf)
            dropped = outlet.dropped
            outlet.put(message)
            if outlet.dropped == dropped:
                self.written += message.size
        self._report_drops()

    def tend(self) -> None:
        """Pass on queued messages without waiting. Call it regularly."""
        self._outlet.tend()
        self._report_drops()

    def flush(self) -> None:
        """Wait for the reader to take what is queued, and count the rest as dropped."""
        timeout_s = _LIVE_LINGER_S if self._context.live else math.inf
        self._wait_while(lambda: self._outlet.is_holding, timeout_s)
        self._outlet.finish(self._context.stopping)
        self._report_drops()

    def close(self) -> None:
        """Close the outlet."""
        self._outlet.close()

    def _wait_while(self, is_waiting: Callable[[], bool], timeout_s: float) -> None:
        started = time.monotonic()
        self._outlet.tend()
        while is_waiting() and not self._context.stopping.is_set():
            if (waited_s := time.monotonic() - started) > timeout_s:
                return
            if waited_s > QUIET_WAIT_S:
                tell_of_waiting(self._context, self.name)
            self._outlet.tend(_POLL_S)

    def _report_drops(self) -> None:
        if self._outlet.dropped:
            self._context.report(Undelivered())
            self._context.warn(f"not every message reached {self.name}: see messages_dropped")
