"""The queue of packets that wait to be transmitted, each for a bounded time."""

import math
import threading
import time
from collections import deque

from polarsdr.io.packets.ports import QUEUED_BYTES, QUEUED_MESSAGES, PacketInlet

_POLL_S = 0.05  # between checks of `_closing`
_MAX_DRAIN_S = 0.3  # for counting what the inlet still holds at the end


class SendQueue:
    """Reads an inlet in a thread, so that each packet's arrival time is known.

    If `max_delay_s` is infinite, a full queue blocks the senders where the inlet allows that.
    Otherwise it drops its oldest packet.
    """

    def __init__(self, inlet: PacketInlet, max_delay_s: float) -> None:
        self._inlet, self._max_delay_s = inlet, max_delay_s
        self._uses_backpressure = inlet.has_backpressure and max_delay_s == math.inf
        self._packets: deque[tuple[float, bytes]] = deque()  # with their arrivals
        self._bytes = 0
        self._changed = threading.Condition()
        self._closing = False
        self.overdue = 0  # packets that were dropped because the link was too slow for them
        self.left = 0  # packets that still waited at the end
        self.delay_s = 0.0  # of the packet that was taken last

    def __len__(self) -> int:
        return len(self._packets)

    @property
    def dropped(self) -> int:
        """The number of packets that were refused, overdue or left at the end."""
        return self._inlet.dropped + self.overdue + self.left

    def fill(self) -> None:
        """Move packets from the inlet to the queue until `stop`. Run it in a thread."""
        while not self._closing:
            if self._uses_backpressure and self._is_full():
                self._inlet.pause()
                with self._changed:
                    self._changed.wait(_POLL_S)
            elif packets := self._inlet.receive(_POLL_S):
                self._add(packets)

    def wait(self, timeout_s: float) -> bool:
        """Wait up to `timeout_s` for a packet that is not overdue, and return if there is one."""
        with self._changed:
            if not self._packets and timeout_s > 0:
                self._changed.wait(timeout_s)
            while self._packets and time.monotonic() - self._packets[0][0] > self._max_delay_s:
                self._pop()
                self.overdue += 1
            return bool(self._packets)

    def take(self, timeout_s: float, busy_until: float = 0.0) -> bytes | None:
        """Return the next packet that will not be overdue when the radio is free, or None.

        `busy_until` is that time, of `time.monotonic()`. Overdue packets are dropped and counted.
        """
        with self._changed:
            if not self._packets and timeout_s > 0:
                self._changed.wait(timeout_s)
            sent_at = max(time.monotonic(), busy_until)
            while self._packets:
                arrival, packet = self._pop()
                if sent_at - arrival <= self._max_delay_s:
                    self.delay_s = sent_at - arrival
                    self._changed.notify()
                    return packet
                self.overdue += 1
        return None

    def stop(self) -> None:
        """Make `fill` return."""
        self._closing = True

    def close(self) -> None:
        """Count what was never taken. `fill` must have returned."""
        self.left += len(self._packets)
        self._packets.clear()
        deadline = time.monotonic() + _MAX_DRAIN_S
        while time.monotonic() < deadline and (packets := self._inlet.receive(_POLL_S / 2)):
            self.left += len(packets)
        self._inlet.close()

    def _add(self, packets: list[bytes]) -> None:
        now = time.monotonic()
        with self._changed:
            for packet in packets:
                while self._is_full() and not self._uses_backpressure:
                    self._pop()
                    self.overdue += 1
                self._packets.append((now, packet))
                self._bytes += len(packet)
            self._changed.notify()

    def _pop(self) -> tuple[float, bytes]:
        arrival, packet = self._packets.popleft()
        self._bytes -= len(packet)
        return arrival, packet

    def _is_full(self) -> bool:
        return len(self._packets) >= QUEUED_MESSAGES or self._bytes >= QUEUED_BYTES
