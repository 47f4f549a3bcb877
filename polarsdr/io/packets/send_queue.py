"""Packets that wait for the air, each for a bounded time."""

import math
import threading
import time
from collections import deque

from polarsdr.io.packets.ports import QUEUED_BYTES, QUEUED_MESSAGES, Inlet

_LOOK_S = 0.05  # between looks at `_closing`
_COUNTING_S = 0.3  # for what the inlet still holds at the end


class SendQueue:
    """`fill` reads the inlet in a thread of its own, so that each packet's wait is known.

    Without a `max_delay_s`, a full queue holds the senders back if the inlet can. Otherwise its
    oldest packet gives way.
    """

    def __init__(self, inlet: Inlet, max_delay_s: float) -> None:
        self._inlet, self._max_delay_s = inlet, max_delay_s
        self._holds_back = inlet.holds_senders_back and max_delay_s == math.inf
        self._packets: deque[tuple[float, bytes]] = deque()  # with their arrivals
        self._bytes = 0
        self._changed = threading.Condition()
        self._closing = False
        self.overdue = 0  # packets that were dropped because the link was too slow for them
        self.left = 0  # at the end
        self.delay_s = 0.0  # of the packet that was taken last

    def __len__(self) -> int:
        return len(self._packets)

    @property
    def dropped(self) -> int:
        return self._inlet.dropped + self.overdue + self.left

    def fill(self) -> None:
        """Returns after `stop`."""
        while not self._closing:
            if self._holds_back and self._is_full():
                self._inlet.pause()
                with self._changed:
                    self._changed.wait(_LOOK_S)
            elif packets := self._inlet.receive(_LOOK_S):
                self._add(packets)

    def wait(self, timeout_s: float) -> bool:
        """Whether a packet is there that is still in time. It waits this long for one."""
        with self._changed:
            if not self._packets and timeout_s > 0:
                self._changed.wait(timeout_s)
            while self._packets and time.monotonic() - self._packets[0][0] > self._max_delay_s:
                self._pop()
                self.overdue += 1
            return bool(self._packets)

    def take(self, timeout_s: float, busy_until: float = 0.0) -> bytes | None:
        """The next packet that is in time, if the air is free from `busy_until` (monotonic) on."""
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
        self._closing = True

    def close(self) -> None:
        """Count what was never taken. `fill` must have returned."""
        self.left += len(self._packets)
        self._packets.clear()
        give_up = time.monotonic() + _COUNTING_S
        while time.monotonic() < give_up and (packets := self._inlet.receive(_LOOK_S / 2)):
            self.left += len(packets)
        self._inlet.close()

    def _add(self, packets: list[bytes]) -> None:
        now = time.monotonic()
        with self._changed:
            for packet in packets:
                while self._is_full() and not self._holds_back:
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
