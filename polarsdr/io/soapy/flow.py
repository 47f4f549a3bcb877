"""The rate at which a radio's samples really come."""

import numpy as np

FLOW_TOLERANCE = 0.1  # the share by which a measured rate may differ
_MOST_MARKS = 4096


class FlowMeter:
    """Fits the promptest reads of an unbroken stretch, since a read can only be late."""

    def __init__(self) -> None:
        self._marks: list[tuple[float, int]] = []
        self._samples = 0

    @property
    def seconds(self) -> float:
        return self._marks[-1][0] - self._marks[0][0] if self._marks else 0.0

    def note(self, count: int, now: float) -> None:
        self._samples += count
        if len(self._marks) == _MOST_MARKS:
            del self._marks[1::2]
        self._marks.append((now, self._samples))

    def rate(self) -> float | None:
        if len(self._marks) < 6 or not self.seconds:
            return None
        times, samples = np.array(self._marks).T
        rate = (samples[-1] - samples[0]) / self.seconds
        third = len(times) // 3
        for _ in range(3):
            delays = times - samples / rate
            first, last = delays[:third].argmin(), len(times) - third + delays[-third:].argmin()
            rate = (samples[last] - samples[first]) / max(times[last] - times[first], 1e-9)
        return float(rate)
