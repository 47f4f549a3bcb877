"""The state that the modem's receive chain and transmit chain share."""

import math
import threading
from collections import deque
from collections.abc import Callable

from polarsdr.link.stations import Stations
from polarsdr.stream.context import Context

_ECHO_S = 0.001  # how long after a transmission the receiver may still hear it
_TRANSMISSIONS_KEPT = 64  # so that a lagging receive chain can still recognise them


class StationState:
    """What one modem knows about the channel and about its own transmissions.

    Times are of `time.monotonic()` unless they are marked as stream time. Hold `changed` to use
    `heard`, or to wait for the next result of carrier sense.
    """

    def __init__(self) -> None:
        self.changed = threading.Condition()

        # Written by the radio sink.
        self.turnaround_s = 0.0  # the longer of the TX-to-RX and RX-to-TX switching times

        # Written by the receive chain.
        self.is_busy = False
        self.sensed_until = -math.inf  # the arrival of the newest sample that was sensed
        self.min_sensing_lag_s = math.inf  # the recent minimum from arrival to being sensed
        self.heard = Stations()
        self.last_sender_run: int | None = None  # of another station's last frame, if it was good
        self.busy_end = -math.inf  # when the last signal ended
        # In stream time: that signal's start and end, and the end of the last frame.
        self.signal_from_s = self.signal_until_s = self.frame_until_s = -math.inf

        # Written by the transmit chain.
        self.is_own_frame: Callable[[int], bool] = lambda frame_number: False
        self.own_run: int | None = None  # as in its last transmission
        self.max_transmission_s = 0.0
        self.last_airtime_s = 0.0
        self.is_full_duplex = False
        self.has_pending_frames = False  # which did not fit into the last transmission
        #: The start and the end of each recent transmission.
        self.transmissions: deque[tuple[float, float]] = deque(maxlen=_TRANSMISSIONS_KEPT)

    @property
    def tail_s(self) -> float:
        """How long the last signal went on after its last frame."""
        if self.signal_from_s <= self.frame_until_s <= self.signal_until_s:
            return self.signal_until_s - self.frame_until_s
        return 0.0

    def was_sending(self, start: float, end: float) -> bool:
        """Return whether the station's own signal may have masked the channel in this interval."""
        if not self.is_full_duplex:
            for began, ended in reversed(self.transmissions.copy()):
                if began <= end:
                    return start <= ended + _ECHO_S
        return False


def station_of(context: Context) -> StationState:
    """Return the run's one `StationState`, which the first call creates."""
    return context.share("station", StationState)
