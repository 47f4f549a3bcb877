"""Records one run's rows from a thread of its own, so that the disk never holds up decoding."""

import io
import threading
import time
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.analysis.recording.columns import Encoder, holds_older_format
from polarsdr.analysis.recording.keeping import EVERYTHING, Keep
from polarsdr.analysis.recording.pacing import give_way
from polarsdr.analysis.recording.segments import Segments
from polarsdr.stream.context import Context
from polarsdr.stream.rows import ROW, blank_rows

SAVE_SECONDS = 1.0
EARLY_SAVE_BYTES = ROW.itemsize << 16
# Memory is only touched as far as rows reach, which is far only while the disk stalls.
BUFFER_BYTES = ROW.itemsize << 19


def describe_run(
    run: str, decoder: str | None, budget_s: float | None, config: Any, more: dict[str, Any]
) -> dict[str, Any]:
    """What each of a run's files holds beside its rows."""
    budget_us = budget_s and round(budget_s * 1e6, 3)
    about = {"run": run, "decoder": decoder or "unknown", "budget_us": budget_us}
    return {**about, **more, "config": config}


class Recording:
    """A failure to save ends the run through `context`. What was saved before stays whole."""

    def __init__(
        self, folder: Path, about: dict[str, Any], context: Context, keep: Keep = EVERYTHING
    ) -> None:
        self.about = about
        if holds_older_format(folder):
            context.warn(
                f"the older files in {folder} have fewer columns. `polarsdr report` reads them "
                "all, but other programs may have to be told to join the files' columns by name"
            )
        # pyarrow sets itself up before the frames come.
        Encoder(about).write(io.BytesIO(), [blank_rows(1)])
        self._segments = Segments(folder, about, context, keep)
        self._buffer, self._spare = _new_buffer(), _new_buffer()
        self._filled = 0
        self._closing = False
        self._lock = threading.Lock()
        self._changed = threading.Condition(self._lock)
        self._thread = context.spawn(self._keep_saving, "--record")

    def add(self, rows: NDArray[np.void]) -> None:
        """Waits only when the disk is half a million rows behind."""
        data = rows.tobytes()
        with self._lock:
            end = self._filled + len(data)
            if end < EARLY_SAVE_BYTES:
                self._buffer[self._filled : end] = data
                self._filled = end
            else:
                self._add_to_backlog(memoryview(data))

    def close(self) -> None:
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
                self._changed.wait(0.1)

    def _keep_saving(self) -> None:
        give_way()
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
