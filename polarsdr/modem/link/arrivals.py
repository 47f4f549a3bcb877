"""Keeps account of which frames and messages arrived, from their headers."""

import numpy as np
from numpy.typing import NDArray

from polarsdr.modem.link.framing import FIRST, LAST, SEQUENCES

MAX_LISTED_GAPS = 1000
_LONGEST_GAP_BEFORE_WRAP = 256  # a longer jump to a message at number 0 is a new sender


class Ledger:
    def __init__(self) -> None:
        self.frames_missing = 0
        self.gaps: list[tuple[int, int]] = []  # the first and last number of the earliest ones
        self.messages_whole = 0
        self.messages_broken = 0  # begun, and over, but not whole
        self.endings_missed = 0  # of those, the ones whose last frame never came
        self.cut_short = False  # frames were entered here, and then dropped
        self._expected: int | None = None
        self._in_message = self._intact = False

    @property
    def whole(self) -> bool:
        """Whether there were messages, and every one arrived from its first byte to its last."""
        faults = self.frames_missing or self.messages_broken or self._in_message or self.cut_short
        return self.messages_whole > 0 and not faults

    def enter(self, sequences: NDArray[np.int32], flags: NDArray[np.uint8]) -> None:
        """Take good frames, in the order of their arrival."""
        if not len(sequences):
            return
        notable = flags != 0
        notable[1:] |= (sequences[1:] - sequences[:-1] != 1) | notable[:-1]
        notable[0] = True
        for row in np.flatnonzero(notable).tolist():
            if row:
                self._expected = (int(sequences[row - 1]) + 1) % SEQUENCES
            self._enter_frame(int(sequences[row]), int(flags[row]))
        self._expected = (int(sequences[-1]) + 1) % SEQUENCES

    def finish(self) -> None:
        """No more of the current message will come."""
        if self._in_message:
            self._in_message = False
            self.messages_broken += 1
            self.endings_missed += 1

    def describe_faults(self) -> str:
        faults = []
        if self.frames_missing:
            listed = [f"{a}" if a == b else f"{a}-{b}" for a, b in self.gaps[:20]]
            more = ", ..." if len(self.gaps) > len(listed) else ""
            frames = (
                "1 frame is" if self.frames_missing == 1 else f"{self.frames_missing} frames are"
            )
            faults.append(f"{frames} missing, by sequence number: {', '.join(listed)}{more}")
        if self.endings_missed:
            faults.append("a message's last frame never came")
        if self.cut_short:
            faults.append("the run ended before its last frames were written")
        if not faults:
            faults.append(
                "a message's start never came" if self.messages_broken else "nothing came"
            )
        return "; ".join(faults)

    def _enter_frame(self, sequence: int, flags: int) -> None:
        first = bool(flags & FIRST)
        skipped = 0 if self._expected is None else (sequence - self._expected) % SEQUENCES
        went_back = skipped > (
            _LONGEST_GAP_BEFORE_WRAP if first and not sequence else SEQUENCES // 2
        )
        if self._expected is None or went_back:  # a new sender, which counts from 0
            self.finish()
            skipped = 0 if first and self._expected is None else sequence
        if skipped:
            self.frames_missing += skipped
            self._intact = False
            if len(self.gaps) < MAX_LISTED_GAPS:
                self.gaps.append(((sequence - skipped) % SEQUENCES, (sequence - 1) % SEQUENCES))
        if first:
            self.finish()
        if not self._in_message:
            self._in_message, self._intact = True, first
        if flags & LAST:
            self._in_message = False
            self.messages_whole += self._intact
            self.messages_broken += not self._intact
