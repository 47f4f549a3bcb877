"""One run's series of files. Rows go to the newest, and a full one is encoded once."""

import secrets
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from polarsdr.analysis.recording.journal import RECORD_ROWS, Journal, pack_record, recover
from polarsdr.analysis.recording.pacing import Pacer, Pause, set_batch_scheduling
from polarsdr.analysis.recording.retention import UNLIMITED, Retention, prune, recorded_files
from polarsdr.stream.context import Context, describe
from polarsdr.stream.rows import ROW

# A journal's capacity in bytes lasts this long at its predecessor's rate. It is no larger, since
# FAT and exFAT have no sparse files, and write zeros into all of it.
CAPACITY_SECONDS, MIN_CAPACITY, MAX_CAPACITY = 600, 1 << 20, 1 << 28
# A journal that is not full is finished at this age, once it has rows enough to outweigh a footer.
MAX_AGE_SECONDS, MIN_ROWS = 3600, 512
_MAX_PAUSING_S = 0.5  # of one save, which must end before the next is due
_FOOTER_BYTES = 1 << 16  # at most


class Segments:
    """Writes the run of `description` into `folder`, and deletes what `keep` does not cover.

    `save` only appends. A housekeeping thread finishes full journals, recovers abandoned ones and
    prunes the folder. Under a budget, both are paced so that they can share the receiver's core.
    """

    def __init__(
        self,
        folder: Path,
        description: dict[str, Any],
        context: Context | None = None,
        keep: Retention = UNLIMITED,
    ) -> None:
        self._folder, self._description, self._keep = folder, description, keep
        self._context = context or Context()
        stamp = f"{datetime.now(UTC):%Y%m%dT%H%M%S%f}"[:-3]
        self._stem, self._index = f"{stamp}Z-{secrets.token_hex(3)}", 0
        self._max_capacity = int(min(MAX_CAPACITY, keep.file_bytes))
        self._housekeeper: threading.Thread | None = None
        self._pacer = Pacer()
        self._open_journal(MIN_CAPACITY)
        self._start_housekeeping(None, recover_others=True)

    def save(self, data: bytes | memoryview) -> None:
        """Append the bytes of a ROW array.

        Call it every second, also without rows, so that old files are finished and deleted.
        """
        pause = Pacer(_MAX_PAUSING_S) if self._context.budget_s else None
        step = RECORD_ROWS * ROW.itemsize
        if not self._journal.rows:
            self._first_row_at = time.monotonic()
        for start in range(0, len(data), step):
            piece = data[start : start + step]
            record, rows = pack_record(piece), len(piece) // ROW.itemsize
            while not self._journal.append(record, rows):
                self._rotate(pause)
            if pause:
                pause()
        now, rows, keep = time.monotonic(), self._journal.rows, self._keep
        period_s = min(keep.file_seconds, MAX_AGE_SECONDS)
        max_age_s = period_s if rows >= MIN_ROWS else keep.file_seconds
        if rows and now - self._first_row_at >= max_age_s:
            self._rotate(pause)
        elif keep != UNLIMITED and now - self._housekeeping_at >= period_s:
            self._start_housekeeping(None)

    def close(self) -> None:
        """Finish the last journal, and prune the folder."""
        self._await_housekeeping()
        self._journal.finish()
        prune(self._folder, self._keep, time.time(), 0)

    def _open_journal(self, capacity: float, pause: Pause = None) -> None:
        path = self._folder / f"{self._stem}-{self._index:05}.parquet"
        capacity = int(min(max(capacity, MIN_CAPACITY), self._max_capacity))
        self._journal = Journal(path, self._description, capacity, pause)
        self._index += 1
        self._first_row_at = time.monotonic()  # `save` moves it on until a row comes

    def _rotate(self, pause: Pause) -> None:
        self._await_housekeeping()
        full = self._journal
        bytes_per_s = full.used / max(time.monotonic() - self._first_row_at, 1e-3)
        self._open_journal(bytes_per_s * CAPACITY_SECONDS, pause)
        self._start_housekeeping(full)

    def _start_housekeeping(self, full: Journal | None, recover_others: bool = False) -> None:
        self._await_housekeeping()
        self._pacer, self._housekeeping_at = Pacer(), time.monotonic()
        self._housekeeper = self._context.spawn(
            partial(self._do_housekeeping, full, recover_others), "--record"
        )

    def _await_housekeeping(self) -> None:
        if self._housekeeper:
            self._pacer.stop_pausing()
            self._housekeeper.join()

    def _do_housekeeping(self, full: Journal | None, recover_others: bool) -> None:
        set_batch_scheduling()
        pause = self._pacer if self._context.budget_s else None
        if full:
            full.finish(pause)
        if recover_others:
            self._recover_abandoned(pause)
        # The next rotation adds a journal, and a finished file beside the one that is full.
        spare_bytes = 2 * (self._max_capacity + _FOOTER_BYTES)
        prune(self._folder, self._keep, time.time(), spare_bytes, pause)

    def _recover_abandoned(self, pause: Pause) -> None:
        for path in recorded_files(self._folder):
            try:
                with suppress(FileNotFoundError):
                    recover(path, pause)
            except (OSError, ValueError) as error:
                self._context.warn(f"an earlier run's rows were not recovered: {describe(error)}")
            if pause:
                pause()
