"""The source that takes other programs' packets for a transmitter."""

import math
import time
from collections import deque
from collections.abc import Iterator
from typing import Any

from polarsdr.base import checks, units
from polarsdr.base.settings import InputFile
from polarsdr.blocks.outlet import kiss_server
from polarsdr.io.packets.addresses import scheme_of
from polarsdr.io.packets.kiss import KissInlet
from polarsdr.io.packets.ports import AckModePacket, PacketInlet
from polarsdr.io.packets.send_queue import SendQueue
from polarsdr.io.packets.udp import UdpInlet
from polarsdr.io.packets.zeromq import ZmqInlet
from polarsdr.io.zmq.sockets import checked_address
from polarsdr.stream.batches import Bytes
from polarsdr.stream.block import Source
from polarsdr.stream.context import Context
from polarsdr.stream.receipts import Departed, Receipt, Sent

_DEFAULT_MAX_DELAY_S = 1.0  # for UDP, which cannot hold its senders back
_REMINDER_S = 10.0  # between warnings of an overload that lasts


class PacketSource(Source):
    """Gives one message for each packet that arrives at a UDP, KISS or ZeroMQ `address`.

    A packet that would go on the air over `max_delay` after its arrival is dropped and counted.
    """

    def __init__(
        self,
        address: str,
        max_delay: float | str | None = None,
        curve_key: InputFile | None = None,
        curve_peer: InputFile | None = None,
    ) -> None:
        self._scheme = scheme = scheme_of(address) or ""
        if scheme not in ("udp", "kiss"):
            address = checked_address("input", address)
        elif curve_key or curve_peer:
            raise ValueError(f"CURVE keys are for a ZeroMQ address, not for {address}")
        self._address, self._curve = address, (curve_key, curve_peer)
        self._max_delay_s = _checked_delay(max_delay, scheme)
        self._taken = self._departed = 0
        # Each ACKMODE packet in flight, with the value of `_taken` that includes it.
        self._awaiting_ack: deque[tuple[int, AckModePacket]] = deque()
        self._overdue_reported, self._remind_at, self._busy_until = 0, 0.0, 0.0

    def acknowledge(self, receipt: Receipt) -> None:
        if isinstance(receipt, Sent):
            self._busy_until = receipt.busy_until
        elif isinstance(receipt, Departed):
            self._departed += 1
            if self._awaiting_ack and self._awaiting_ack[0][0] == self._departed:
                _, packet = self._awaiting_ack.popleft()
                if receipt.is_whole:
                    packet.confirm()

    def open(self, context: Context) -> None:
        super().open(context)
        inlet: PacketInlet
        if self._scheme == "kiss":
            inlet = KissInlet(kiss_server(context, self._address))
        elif self._scheme == "udp":
            inlet = UdpInlet(self._address, context.warn)
        else:
            inlet = ZmqInlet(self._address, context.warn, self._curve)
        self._queue = SendQueue(inlet, self._max_delay_s)
        self._reader_thread = context.spawn(self._queue.fill, "input")

    def read(self, timeout_s: float) -> Any:
        packet = self._take(timeout_s, self._busy_until)
        self.backlog = len(self._queue)
        return None if packet is None else Bytes(packet, ends_message=True)

    def close(self) -> None:
        if hasattr(self, "_reader_thread"):
            self._queue.stop()
            self._reader_thread.join()
            self._queue.close()

    def counts(self) -> dict[str, Any]:
        return {"messages_dropped": self._queue.dropped, "messages_overdue": self._queue.overdue}

    def hints(self, summary: dict[str, Any]) -> Iterator[str]:
        if left := self._queue.left:
            yield f"{left:,} queued messages were not sent. Their senders may hold more."

    def _take(self, timeout_s: float, sent_at: float) -> bytes | None:
        """Return the next packet that is still in time if it goes out at `sent_at`."""
        packet = self._queue.take(timeout_s, sent_at)
        self._warn_of_overload()
        if packet is not None:
            self._taken += 1
        if isinstance(packet, AckModePacket):
            self._awaiting_ack.append((self._taken, packet))
        return packet

    def _warn_of_overload(self) -> None:
        context, overdue = self.context, self._queue.overdue
        if self._max_delay_s == math.inf and self._queue.delay_s > _DEFAULT_MAX_DELAY_S:
            context.warn(
                f"the link is overloaded, and packets wait for over {_DEFAULT_MAX_DELAY_S:g} s: "
                "--max-delay would drop them instead"
            )
        if overdue == self._overdue_reported or time.monotonic() < self._remind_at:
            return
        if not self._overdue_reported:
            context.warn(
                "the link is overloaded, and drops the packets that have waited too long: send "
                "less, choose a faster --mode or --symbol-rate, or raise --max-delay"
            )
        else:
            context.tell(f"the link is still overloaded, and has dropped {overdue:,} packets")
        self._overdue_reported, self._remind_at = overdue, time.monotonic() + _REMINDER_S


def _checked_delay(max_delay: float | str | None, scheme: str) -> float:
    if max_delay is None:
        return _DEFAULT_MAX_DELAY_S if scheme == "udp" else math.inf
    if str(max_delay).strip().lower() in ("inf", "none"):
        return math.inf
    seconds = units.seconds("max_delay", max_delay) if isinstance(max_delay, str) else max_delay
    return checks.real("max_delay in seconds", seconds, 1e-3)
