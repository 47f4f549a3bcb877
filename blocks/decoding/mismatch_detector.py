"""Notices that strong frames keep failing their CRC, and says which options would help."""

import math
from collections.abc import Iterator

import numpy as np

from polarsdr.code.embedding import Code
from polarsdr.decoders.mixups import diagnose
from polarsdr.stream.batches import DecodedFrames
from polarsdr.stream.context import Context
from polarsdr.stream.row_layout import Status

_SAMPLE_FRAMES = 32  # failed frames for a diagnosis; this lead of good frames ends the watch
_STRONG_EBN0_DB = 1.0  # above this, most frames of the right code pass
_RETRY_FACTOR = 16  # a diagnosis takes about 50 ms, so fruitless ones must become rare


class MismatchDetector:
    """Detects that the sender's code or conventions differ from the receiver's."""

    def __init__(self, code: Code, context: Context) -> None:
        self._code, self._context = code, context
        self._strong_esn0_db = _STRONG_EBN0_DB + 10 * math.log10(code.k / code.n)
        self._passed = self._failed = 0  # strong frames only
        self._due = _SAMPLE_FRAMES
        self._latest = np.empty((0, code.n), np.float32)
        self._advice: str | None = None

    def observe(self, frames: DecodedFrames) -> None:
        """Count a batch's strong frames, and warn once their failures have a diagnosis."""
        if self._advice or self._passed > self._failed + _SAMPLE_FRAMES:
            return
        rows = frames.rows
        strong = rows["esn0_db"] >= self._strong_esn0_db
        failed = np.flatnonzero(strong & (rows["status"] == Status.FAILED.value))
        self._passed += int(np.count_nonzero(strong & rows["crc_ok"]))
        self._failed += len(failed)
        if len(failed):
            newest = frames.llrs[failed[-_SAMPLE_FRAMES:]]
            self._latest = np.concatenate([self._latest, newest])[-_SAMPLE_FRAMES:]
        # With a budget there is no time for this until the run ends.
        if self._failed >= self._due and not self._context.budget_s:
            self._due = self._failed * _RETRY_FACTOR
            if advice := self._diagnose():
                self._context.warn(advice)

    def hints(self) -> Iterator[str]:
        """The diagnosis, if there is one."""
        if advice := self._advice or self._diagnose():
            yield advice

    def _diagnose(self) -> str | None:
        # A short CRC on a long list passes some wrong frames, so a few passes prove nothing.
        if self._failed > self._passed:
            self._advice = diagnose(self._code, self._latest)
        return self._advice
