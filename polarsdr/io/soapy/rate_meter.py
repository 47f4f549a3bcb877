"""Measures the true sample rate of a radio, since some drivers only echo the requested one."""

import numpy as np

RATE_TOLERANCE = 0.1  # the share by which a measured rate may differ from the nominal one
_MAX_READS = 4096  # that are kept, after which every second one is dropped
_MIN_READS = 6  # two for each third of the fit
_FIT_PASSES = 3


class RateMeter:
    """Fits a line through the least delayed reads of an unbroken stream.

    A read can only be late, so the promptest one in the first third and in the last fix the rate.
    """

    def __init__(self) -> None:
        self._reads: list[tuple[float, int]] = []  # each one's time, and the samples so far
        self._samples = 0

    @property
    def seconds(self) -> float:
        """The time from the first read to the last."""
        return self._reads[-1][0] - self._reads[0][0] if self._reads else 0.0

    def add(self, count: int, now: float) -> None:
        """Record a read of `count` samples that returned at the time `now`, in seconds."""
        self._samples += count
        if len(self._reads) == _MAX_READS:
            del self._reads[1::2]
        self._reads.append((now, self._samples))

    def rate(self) -> float | None:
        """Return the samples per second, or None if there are too few reads."""
        if len(self._reads) < _MIN_READS or not self.seconds:
            return None
        times, samples = np.array(self._reads).T
        rate = (samples[-1] - samples[0]) / self.seconds
        third = len(times) // 3
        for _ in range(_FIT_PASSES):
            delays = times - samples / rate
            first, last = delays[:third].argmin(), len(times) - third + delays[-third:].argmin()
            rate = (samples[last] - samples[first]) / max(times[last] - times[first], 1e-9)
        return float(rate)
