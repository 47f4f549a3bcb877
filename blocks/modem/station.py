"""What the modem's receiving chain and its sending chain know of each other."""

import math
import threading
from collections import deque
from collections.abc import Callable

from polarsdr.link.stations import Stations
from polarsdr.stream.context import Context

_ECHO_S = 0.001  # after a transmission, in which the receiver may still hear it
_REMEMBERED = 64  # transmissions, for a receiving chain that lags


class Station:
    """Times are of `time.monotonic()`. Hold `changed` to use `heard`, or to wait for the senser."""

    def __init__(self) -> None:
        self.changed = threading.Condition()
        # Of the radios.
        self.turnaround_s = 0.0  # from sending to hearing, or the other way if that is longer
        # Of the receiving chain.
        self.is_busy = False
        self.sensed_until = -math.inf
        self.least_lag_s = math.inf  # lately, from the samples' arrival until they were sensed
        self.heard = Stations()
        self.busy_end = -math.inf  # of the last signal
        # In seconds of the stream: that signal's start and end, and the last frame's end.
        self.signal_from_s = self.signal_until_s = self.frame_until_s = -math.inf
        # Of the sending chain.
        self.has_made: Callable[[int], bool] = lambda number: False  # the data frame of this number
        self.longest_s = 0.0  # of a transmission
        self.last_airtime_s = 0.0
        self.is_full_duplex = False
        self.has_more = False  # frames that did not fit into the last transmission
        self.transmissions: deque[tuple[float, float]] = deque(maxlen=_REMEMBERED)  # start and end

    @property
    def tail_s(self) -> float:
        """For how long the last signal went on after its last frame."""
        if self.signal_from_s <= self.frame_until_s <= self.signal_until_s:
            return self.signal_until_s - self.frame_until_s
        return 0.0

    def was_sending(self, start: float, end: float) -> bool:
        """Whether the receiver may have heard the station itself, and so no other, in that time."""
        if not self.is_full_duplex:
            for began, ended in reversed(self.transmissions.copy()):
                if began <= end:
                    return start <= ended + _ECHO_S
        return False


def station_of(context: Context) -> Station:
    return context.share("station", Station)
