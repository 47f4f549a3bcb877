"""Counts the files of which no frame came, from the serial numbers in the other files' frames."""

import math
from collections import OrderedDict
from collections.abc import Container
from dataclasses import dataclass
from typing import NamedTuple

from polarsdr.link.format2 import FILE_SERIALS, FileId, Sending

_MAX_RUNS, _MAX_GAPS, _MAX_FILES = 1024, 1024, 16384  # the tables' sizes, to bound memory


@dataclass
class FileRun:
    """The state of one sender's run, at the last file that was heard."""

    serial: int
    identity: FileId
    heard_s: float = math.inf
    is_done: bool = False  # this sending's file is complete
    is_foreign: bool = False


class _Gap(NamedTuple):
    before: int | None  # the tag of the last file that was heard, where that is known
    last: int  # the tag of the last one that was not
    files: int


class FileOrder:
    """Tracks the gaps in each run's files.

    Each file names the one before it by a tag, so a gap closes when any later run brings its files.
    """

    def __init__(self, heard: Container[int]) -> None:
        self._heard = heard  # the tags of the files that came, or are counted as unfinished
        self._runs: OrderedDict[int, FileRun] = OrderedDict()
        self._previous: OrderedDict[int, int] = OrderedDict()
        self._gaps: OrderedDict[_Gap, FileRun] = OrderedDict()
        self._missing_and_forgotten = 0

    @property
    def missing(self) -> int:
        """The number of the wanted sender's files in open gaps."""
        wanted = (gap for gap, run in self._gaps.items() if not run.is_foreign)
        return self._missing_and_forgotten + sum(map(self._missing_in, wanted))

    def enter(self, identity: FileId, sending: Sending) -> tuple[FileRun, bool]:
        """Take a file frame.

        Returns its run, and whether that skipped files since its last frame.
        """
        run = self._runs.get(sending.run)
        if run and (run.serial, run.identity) == (sending.serial, identity):
            return run, False
        _put(self._previous, identity.tag, sending.previous, _MAX_FILES)
        skipped = 0
        if run and sending.previous:
            skipped = (sending.serial - run.serial - 1) % FILE_SERIALS
            gap = _Gap(run.identity.tag, sending.previous, skipped)
            if skipped > FILE_SERIALS // 2:  # as likely a step back, as in a replay
                gap = _Gap(None, sending.previous, 1)
            if skipped:
                self._gaps[gap] = run
            run.serial, run.identity, run.is_done = sending.serial, identity, False
        else:
            run = FileRun(sending.serial, identity)
        _put(self._runs, sending.run, run, _MAX_RUNS)
        self.close_gaps()
        return run, skipped > 0

    def close_gaps(self) -> None:
        """Forget the gaps whose files have all come, before those files are forgotten."""
        for gap in [gap for gap in self._gaps if not self._missing_in(gap)]:
            del self._gaps[gap]
        if len(self._gaps) > _MAX_GAPS:
            gap, run = self._gaps.popitem(last=False)
            if not run.is_foreign:
                self._missing_and_forgotten += self._missing_in(gap)

    def _missing_in(self, gap: _Gap) -> int:
        """How many of a gap's files have not come, by following the tags back from its last."""
        tag, left = gap.last, gap.files
        while left and tag in self._heard:
            tag, left = self._previous.get(tag, 0), left - 1
        if left == gap.files or gap.files == 1:
            return left
        # Another run may have sent other files before the last one of the gap.
        return 0 if not left and tag == gap.before else gap.files - 1


def _put(table: OrderedDict, key: int, value: object, limit: int) -> None:
    """Set an entry as the newest, and drop the oldest if there are more than `limit`."""
    table[key] = value
    table.move_to_end(key)
    if len(table) > limit:
        table.popitem(last=False)
