import math
import threading
import time

import numpy as np

from polarsdr.stream.sample_queue import SamplePiece, SampleQueue


def piece(first, age_s=0, **marks):
    data = np.arange(first, first + 1000, dtype=np.float32).tobytes()
    return SamplePiece(data, first, first + 1000, time.monotonic() - age_s, **marks)


def test_a_full_queue_drops_only_what_is_too_old():
    queue = SampleQueue(np.float32, 10_000, max_age_s=100)
    for first, age_s in [(0, 200), (1000, 0), (2000, 0)]:
        queue.put(piece(first, age_s))
    waiting = threading.Thread(target=queue.put, args=[piece(3000)])
    waiting.start()
    waiting.join(0.05)
    assert waiting.is_alive()
    batch = queue.take(1500, 0)
    assert (batch.index, batch.end, batch.gap, batch.lost) == (1000, 2000, True, 1000)
    waiting.join()
    batch = queue.take(9999, 0)
    assert batch.data.tolist() == list(range(2000, 4000)) and not batch.gap
    assert queue.samples == 0 and queue.take(9999, 0) is None


def test_a_radio_never_waits_and_every_loss_is_counted():
    queue = SampleQueue(np.float32, 1, -math.inf, clock_hz=1e3)
    for first in (0, 1000, 2000):
        queue.put(piece(first, lost=5))
    batch = queue.take(9999, 0)
    assert (batch.index, batch.lost, batch.clock_hz, queue.dropped) == (2000, 2015, 1e3, 2000)


def test_a_batch_ends_at_a_gap():
    queue = SampleQueue(np.float32, 1 << 20)
    for each in (piece(0, 2), piece(1000, 1), piece(2000, gap=True)):
        queue.put(each)
    batch = queue.take(9999, 0)
    assert len(batch) == 2000 and np.diff(batch.arrival_of([999, 1000])) > 0.9
    assert queue.take(9999, 0).gap
