"""When a radio's samples were taken, and how many are missing, judged from their count alone.

Drivers' time stamps cannot be trusted (an RTL-SDR's run twice too fast), and the time at which a
read returns would hide any backlog in the driver. But no sample is read before it was taken, so
the promptest reads pin the sample clock to the computer's.
"""

import math

_WINDOW_S = 0.25
_JITTER_S = 0.005
#: How much slower than its nominal rate a radio's clock may run.
_MAX_DRIFT = 1e-3


class SampleClock:
    def __init__(self, sample_rate: float, buffer_samples: int) -> None:
        self._rate = sample_rate
        buffer_s = buffer_samples / sample_rate
        self._tolerance_s = max(_JITTER_S, buffer_s / 2)
        self._window_s = max(_WINDOW_S, 4 * buffer_s)
        self._origin: float | None = None
        self._window_start = 0.0
        self._first_delay = self._least_delay = math.inf
        #: The index after the last sample read.
        self.end = 0

    @property
    def arrival(self) -> float:
        """When the last sample read was taken."""
        return (self._origin or 0.0) + self.end / self._rate

    def advance(self, count: int, now: float, after_gap: bool = False) -> int:
        """Count the samples just read, and return an estimate of those newly found missing.

        After a gap that the driver reported, the index skips them. Otherwise they went missing at
        some time in the last window, the receiver has already recovered, and the index runs on.
        """
        self.end += count
        if self._origin is None:
            self._origin, self._window_start = now - self.end / self._rate, now
            return 0
        if after_gap:
            lost = max(1, round((now - self.arrival) * self._rate))
            self.end += lost
            self._origin = now - self.end / self._rate
            self._restart_window(now)
            return lost
        self._origin += min(0.0, now - self.arrival)
        delay = now - self.arrival
        if delay < self._first_delay - self._tolerance_s:
            # A backlog that is being worked off is no loss.
            self._window_start, self._first_delay = now, delay
        self._least_delay = min(self._least_delay, delay)
        if now - self._window_start < self._window_s:
            return 0
        behind = self._least_delay
        missing = behind > self._tolerance_s
        self._origin += behind if missing else min(behind, _MAX_DRIFT * self._window_s)
        self._restart_window(now)
        return round(behind * self._rate) if missing else 0

    def _restart_window(self, now: float) -> None:
        self._window_start = now
        self._first_delay = self._least_delay = math.inf
