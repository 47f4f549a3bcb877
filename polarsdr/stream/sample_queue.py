"""The hand-over from the thread that reads a radio to the one that decodes."""

import threading
from collections import deque
from dataclasses import replace

import numpy as np

from polarsdr.stream.batches import Samples

_MAX_BATCH_SAMPLES = 1 << 18


class SampleQueue:
    """Never makes the radio wait: when it is full, the oldest samples go, and leave a gap."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._pieces: deque[Samples] = deque()
        self._queued = 0
        self._filled = threading.Condition()
        self.dropped = 0

    def __len__(self) -> int:
        return self._queued

    def put(self, piece: Samples) -> None:
        with self._filled:
            self._pieces.append(piece)
            self._queued += len(piece)
            while self._queued > self._capacity and len(self._pieces) > 1:
                oldest, heir = self._pieces.popleft(), self._pieces[0]
                self._queued -= len(oldest)
                self.dropped += len(oldest)
                lost = oldest.lost + len(oldest) + heir.lost
                self._pieces[0] = replace(heir, gap=True, lost=lost)
            self._filled.notify()

    def get(self, timeout_s: float) -> Samples | None:
        """What has arrived, up to the next gap."""
        with self._filled:
            if not self._filled.wait_for(lambda: self._pieces, timeout_s):
                return None
            run = [self._pieces.popleft()]
            count = len(run[0])
            while self._pieces and not self._pieces[0].gap and count < _MAX_BATCH_SAMPLES:
                run.append(self._pieces.popleft())
                count += len(run[-1])
            self._queued -= count
        if len(run) == 1:
            return run[0]
        data = np.concatenate([piece.data for piece in run])
        return replace(run[0], data=data, arrival=run[-1].arrival, lost=sum(p.lost for p in run))
