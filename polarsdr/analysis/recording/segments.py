"""One run's files. Rows are appended to the newest, and each is encoded once, when it is full."""

import secrets
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from polarsdr.analysis.recording.journal import RECORD_ROWS, Journal, Rest, pack_record, recover
from polarsdr.analysis.recording.keeping import EVERYTHING, Keep, own_files, prune
from polarsdr.analysis.recording.pacing import Rests, give_way
from polarsdr.stream.context import Context, describe
from polarsdr.stream.rows import ROW

# A journal's room is set for this long at the rate of the one before. It is no larger, since FAT
# writes zeros into all of it.
ROOM_SECONDS, LEAST_ROOM, MOST_ROOM = 600, 1 << 20, 1 << 28
# A journal with room left is finished at this age, once its rows outweigh the file's footers.
OLDEST_SECONDS, LEAST_ROWS = 3600, 512
_LONGEST_RESTS_S = 0.5  # in one save
_FOOTER_BYTES = 1 << 16  # at most


class Segments:
    """`save` appends, and another thread finishes the full files, so that it is never held up."""

    def __init__(
        self,
        folder: Path,
        about: dict[str, Any],
        context: Context | None = None,
        keep: Keep = EVERYTHING,
    ) -> None:
        self._folder, self._about, self._keep = folder, about, keep
        self._context = context or Context()
        stamp = f"{datetime.now(UTC):%Y%m%dT%H%M%S%f}"[:-3]
        self._stem, self._index = f"{stamp}Z-{secrets.token_hex(3)}", 0
        self._most_room = int(min(MOST_ROOM, keep.file_bytes))
        self._tidier: threading.Thread | None = None
        self._rests = Rests()
        self._begin(LEAST_ROOM)
        self._tidy_beside(None, recovers=True)

    def save(self, data: bytes | memoryview) -> None:
        """Add rows, given as the bytes of a ROW array. Call it every second, even without."""
        rest = Rests(_LONGEST_RESTS_S) if self._context.budget_s else None
        step = RECORD_ROWS * ROW.itemsize
        if not self._journal.rows:
            self._begun_at = time.monotonic()
        for start in range(0, len(data), step):
            piece = data[start : start + step]
            record, rows = pack_record(piece), len(piece) // ROW.itemsize
            while not self._journal.append(record, rows):
                self._roll(rest)
            if rest:
                rest()
        now, rows, keep = time.monotonic(), self._journal.rows, self._keep
        period_s = min(keep.file_seconds, OLDEST_SECONDS)
        if rows and now - self._begun_at >= (period_s if rows >= LEAST_ROWS else keep.file_seconds):
            self._roll(rest)
        elif keep != EVERYTHING and now - self._tidied_at >= period_s:
            self._tidy_beside(None)

    def close(self) -> None:
        self._await_tidier()
        self._journal.finish()
        prune(self._folder, self._keep, time.time(), 0)

    def _begin(self, room: float, rest: Rest = None) -> None:
        path = self._folder / f"{self._stem}-{self._index:05}.parquet"
        room = int(min(max(room, LEAST_ROOM), self._most_room))
        self._journal = Journal(path, self._about, room, rest)
        self._index, self._begun_at = self._index + 1, time.monotonic()  # then of its first row

    def _roll(self, rest: Rest) -> None:
        self._await_tidier()
        full = self._journal
        bytes_per_s = full.used / max(time.monotonic() - self._begun_at, 1e-3)
        self._begin(bytes_per_s * ROOM_SECONDS, rest)
        self._tidy_beside(full)

    def _tidy_beside(self, full: Journal | None, recovers: bool = False) -> None:
        self._await_tidier()
        self._rests, self._tidied_at = Rests(), time.monotonic()
        self._tidier = self._context.spawn(partial(self._tidy, full, recovers), "--record")

    def _await_tidier(self) -> None:
        if self._tidier:
            self._rests.hurry()
            self._tidier.join()

    def _tidy(self, full: Journal | None, recovers: bool) -> None:
        give_way()
        rest = self._rests if self._context.budget_s else None
        if full:
            full.finish(rest)
        for path in own_files(self._folder) if recovers else ():
            try:
                with suppress(FileNotFoundError):
                    recover(path, rest)
            except (OSError, ValueError) as error:
                self._context.warn(f"an earlier run's rows were not recovered: {describe(error)}")
            if rest:
                rest()
        # The next roll adds a journal, and a finished file beside the one that is full.
        prune(self._folder, self._keep, time.time(), 2 * (self._most_room + _FOOTER_BYTES), rest)
