"""Records one run's rows from a thread of its own, so that the disk never holds up decoding."""

import io
import threading
import time
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.analysis.recording.columns import holds_older_format
from polarsdr.analysis.recording.encoder import Encoder
from polarsdr.analysis.recording.pacing import set_batch_scheduling
from polarsdr.analysis.recording.retention import UNLIMITED, Retention
from polarsdr.analysis.recording.segments import Segments
from polarsdr.stream.context import Context
from polarsdr.stream.rows import ROW, blank_rows

SAVE_SECONDS = 1.0  # between saves: what a killed process loses
EARLY_SAVE_BYTES = ROW.itemsize << 16  # a buffer with this much is saved at once
# The rows that can wait for a stalled disk. The system provides its pages only as they fill.
BUFFER_BYTES = ROW.itemsize << 19
_LIVENESS_S = 0.1  # how often a blocked stream checks that the saving thread is alive


def describe_run(
    run: str, decoder: str | None, budget_s: float | None, config: Any, more: dict[str, Any]
) -> dict[str, Any]:
    """Return the description that each of a run's files holds, with the further keys `more`."""
    budget_us = round(budget_s * 1e6, 3) if budget_s else None
    description = {"run": run, "decoder": decoder or "unknown", "budget_us": budget_us}
    return {**description, **more, "config": config}


class Recording:
    """Collects one run's rows in a double buffer, which a thread saves once a second.

    A failure to save ends the run through `context`. What was saved before stays whole.
    """

    def __init__(
        self,
        folder: Path,
        description: dict[str, Any],
        context: Context,
        keep: Retention = UNLIMITED,
    ) -> None:
        self.description = description
        if holds_older_format(folder):
            context.warn(
                f"the older files in {folder} have fewer columns. `polarsdr report` reads them "
                "all, but other programs may have to be told to join the files' columns by name"
            )
        # A first use of pyarrow is slow, so it is made before the frames come.
        Encoder(description).write(io.BytesIO(), [blank_rows(1)])
        self._segments = Segments(folder, description, context, keep)
        self._buffer, self._spare = _new_buffer(), _new_buffer()
        self._filled = 0
        self._closing = False
        self._lock = threading.Lock()
        self._changed = threading.Condition(self._lock)
        self._thread = context.spawn(self._save_until_closed, "--record")

    def add(self, rows: NDArray[np.void]) -> None:
        """Queue rows of dtype ROW. It blocks only while `BUFFER_BYTES` wait for the disk."""
        data = rows.tobytes()
        with self._lock:
            end = self._filled + len(data)
            if end < EARLY_SAVE_BYTES:
                self._buffer[self._filled : end] = data
                self._filled = end
            else:
                self._add_to_backlog(memoryview(data))

    def close(self) -> None:
        """Save the remaining rows, and finish the last file."""
        with self._lock:
            self._closing = True
            self._changed.notify()
        self._thread.join()
        self._segments.close()

    def _add_to_backlog(self, data: memoryview) -> None:
        while data and self._thread.is_alive():
            count = min(len(data), len(self._buffer) - self._filled)
            self._buffer[self._filled : self._filled + count] = data[:count]
            self._filled += count
            self._changed.notify()
            if data := data[count:]:
                self._changed.wait(_LIVENESS_S)

    def _save_until_closed(self) -> None:
        set_batch_scheduling()
        closing, due = False, time.monotonic() + SAVE_SECONDS
        while not closing:
            with self._lock:
                self._changed.wait_for(
                    lambda: self._closing or self._filled >= EARLY_SAVE_BYTES,
                    due - time.monotonic(),
                )
                data, closing = self._buffer[: self._filled], self._closing
                self._buffer, self._spare, self._filled = self._spare, self._buffer, 0
                self._changed.notify()
            due = time.monotonic() + SAVE_SECONDS
            self._segments.save(data)


def _new_buffer() -> memoryview:
    buffer = np.empty(BUFFER_BYTES, np.uint8)
    buffer[:EARLY_SAVE_BYTES] = 0  # takes the page faults before the frames come
    return buffer.data
