"""Estimates when a radio's samples were taken, and how many are missing, from their count alone.

Drivers' time stamps cannot be trusted (an RTL-SDR's run twice too fast), and the time at which a
read returns would hide any backlog in the driver. But no sample is read before it was taken, so
the promptest reads pin the sample clock to the computer's.

When even those stay late, the driver has either a backlog or a loss that it did not report. After a
loss the reads wait for the radio again, so read after read is late by the same amount. A backlog
follows the computer's load: its low points may agree, but few reads lie on them.
"""

from collections import deque

#: A loss is declared when the minimum delay has stayed the same for four windows of 0.1 s.
_WINDOW_S, _STEADY_WINDOWS = 0.1, 4
#: The share of buffers that must be read as promptly as any, for the radio to be setting the pace.
_PACED_SHARE = 0.4
#: The smallest loss that is reported, and the jitter within which two delays count as equal.
_MIN_LOSS_S, _MIN_JITTER_S = 0.002, 0.0005
#: No driver holds more than this without overflowing.
_MAX_BACKLOG_S = 2.0
#: How much slower than its nominal rate a radio's clock may run.
_MAX_DRIFT = 1e-3


class SampleClock:
    """Maps a stream's sample indices to the computer's time, in seconds."""

    def __init__(self, sample_rate: float, buffer_samples: int) -> None:
        self._rate = sample_rate
        self._size_buffers(buffer_samples)
        self._origin: float | None = None
        self._window_start = 0.0
        self._delays: list[float] = []  # of this window's reads
        self._paced_windows = 0  # in a row
        self._min_delays: deque[float] = deque(maxlen=_STEADY_WINDOWS)
        #: The index after the last sample read.
        self.end = 0

    @property
    def arrival(self) -> float:
        """The time at which the last sample read was taken."""
        return (self._origin or 0.0) + self.end / self._rate

    def advance(self, count: int, now: float, after_gap: bool = False) -> int:
        """Count the samples just read, and return an estimate of those newly found missing.

        After a gap that the driver reported, the index skips them. Otherwise they went missing a
        few windows ago, the receiver has already recovered, and the index runs on.
        """
        self.end += count
        if count > self._buffer_samples:  # a driver that fills each request, whatever its MTU
            self._size_buffers(count)
        if self._origin is None or after_gap:
            lost = 0 if self._origin is None else max(1, round((now - self.arrival) * self._rate))
            self.end += lost
            self._origin = now - self.end / self._rate
            self._window_start, self._delays = now, []
            self._min_delays.clear()
            return lost
        self._origin += min(0.0, now - self.arrival)
        self._delays.append(now - self.arrival)
        if now - self._window_start < self._window_s:
            return 0
        delay = min(self._delays)
        prompt_reads = sum(each < delay + self._jitter_s for each in self._delays)
        self._paced_windows = self._paced_windows + 1 if prompt_reads >= self._paced_reads else 0
        self._window_start, self._delays = now, []
        if delay < self._min_loss_s:
            self._origin += min(delay, _MAX_DRIFT * self._window_s)
        self._min_delays.append(delay)
        if not self._is_loss():
            return 0
        lost_s = min(self._min_delays)
        self._origin += lost_s
        self._min_delays.clear()
        return round(lost_s * self._rate)

    def _size_buffers(self, samples: int) -> None:
        self._buffer_samples, buffer_s = samples, samples / self._rate
        self._min_loss_s = max(_MIN_LOSS_S, buffer_s / 2)
        self._jitter_s = max(_MIN_JITTER_S, buffer_s / 16)
        self._window_s = max(_WINDOW_S, 4 * buffer_s)
        self._paced_reads = _PACED_SHARE * self._window_s / buffer_s

    def _is_loss(self) -> bool:
        delays = self._min_delays
        if len(delays) < _STEADY_WINDOWS or min(delays) < self._min_loss_s:
            return False
        is_steady = max(delays) - min(delays) < self._jitter_s
        is_paced = self._paced_windows >= _STEADY_WINDOWS
        return (is_steady and is_paced) or delays[-1] >= delays[0] > _MAX_BACKLOG_S
