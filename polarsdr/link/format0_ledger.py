"""Counts the frames and messages of link format 0 that arrived, from headers and timing."""

import math

from polarsdr.link.format0 import FIRST, LAST, SEQUENCES
from polarsdr.link.losses import MAX_GAPS

_LONGEST_GAP_BEFORE_WRAP = 256  # a longer jump to a message at number 0 is a new sender
_SURE_SYNC = 0.4  # a sync quality that noise seldom reaches, and a frame at −1 dB usually does
JITTER = 0.02  # of a frame's length, within which frames count as back to back


class SequenceLedger:
    """Follows one sender's sequence numbers. Times (`at`) are in frame lengths, or NaN if unknown.

    A frame that does not follow a full one at once may belong to another message, so it breaks the
    current one. The numbers cannot show a loss of exactly 65,536 frames.
    """

    def __init__(self) -> None:
        self.frames_missing = self.frames_repeated = 0
        self.gaps: list[tuple[int, int]] = []  # the first and last number of the earliest ones
        self.messages_whole = 0
        self.messages_broken = 0  # begun, and over, but not whole
        self.endings_missed = 0  # of those, the ones whose last frame never came
        self.in_message = self.paused = False
        self.out_of_step: int | None = None  # the first frame that came too late or too early
        self.has_heard_frames = False  # a good one, or failed ones back to back
        self._expected: int | None = None
        self._intact = False
        self._last = b""
        self._good_at = self._failed_at = -math.inf
        self._earlier_failures = 0
        self._failures = 0  # since the last good frame
        self._last_failure_counted = False

    @property
    def frames_unreadable(self) -> int:
        """The failed frames that were no false syncs, and that no gap accounts for."""
        return self._earlier_failures + self._failures

    def enter(self, sequence: int, flags: int, is_full: bool, payload: bytes, at: float) -> bool:
        """Take a good frame. Returns False if it only repeats the one before."""
        # A beacon whose sender starts afresh each time is a new message.
        if payload == self._last and (sequence or flags != FIRST | LAST):
            self.frames_repeated, self._good_at = self.frames_repeated + 1, at
            return False
        skipped = 0 if sequence == self._expected else self._enter_jump(sequence, flags)
        if flags & FIRST:
            self.end_message()
        # A sender pauses only after a frame that it could not fill.
        is_due = self.in_message and not self.paused and not skipped
        if is_due and abs(at - self._good_at - 1) > JITTER:
            self._intact = False
            if self.out_of_step is None:
                self.out_of_step = sequence
        if self._failures:
            # Data can look like a sync word, so a failure that overlaps this frame is no frame.
            if self._last_failure_counted and at - self._failed_at < 1 - JITTER:
                self._failures -= 1
            self._earlier_failures += max(self._failures - skipped, 0)
            self._failures = 0
        if not self.in_message:
            self.in_message, self._intact = True, bool(flags & FIRST)
        if flags & LAST:
            self.in_message = False
            if self._intact:
                self.messages_whole += 1
            else:
                self.messages_broken += 1
        self.move_on(sequence, payload, at)
        self.paused, self.has_heard_frames = not is_full, True
        return True

    def last_full_frame(self) -> tuple[int, float] | None:
        """The last good frame's number and time, if it was full and nothing has come since."""
        if self._expected is None or not self.in_message or self.paused or self._failures:
            return None
        return (self._expected - 1) % SEQUENCES, self._good_at

    def move_on(self, sequence: int, payload: bytes, at: float) -> None:
        """Record this frame as the last good one, without any check."""
        self._expected, self._last, self._good_at = (sequence + 1) % SEQUENCES, payload, at

    def enter_failure(self, sync_quality: float, at: float) -> None:
        """Take a failed frame.

        It counts if its sync word was clear, or it follows another at once.
        """
        if at - self._good_at < 1 - JITTER:
            return
        in_step = abs(at - self._failed_at - 1) < JITTER
        self.has_heard_frames |= in_step
        if in_step and not self._last_failure_counted:  # the one before was real after all
            self._failures += 1
        self._last_failure_counted = in_step or sync_quality > _SURE_SYNC
        if self._last_failure_counted:
            self._failures += 1
        self._failed_at = at

    def end_message(self) -> None:
        """Count the current message as broken, since no more of it will come."""
        if self.in_message:
            self.in_message = False
            self.messages_broken += 1
            self.endings_missed += 1

    def _enter_jump(self, sequence: int, flags: int) -> int:
        """Take an unexpected sequence number, and return how many frames are missing."""
        first = bool(flags & FIRST)
        skipped = 0 if self._expected is None else (sequence - self._expected) % SEQUENCES
        went_back = skipped > (
            _LONGEST_GAP_BEFORE_WRAP if first and not sequence else SEQUENCES // 2
        )
        if self._expected is None or went_back:  # a new sender, which counts from 0
            self.end_message()
            skipped = 0 if first and self._expected is None else sequence
        if skipped:
            self.frames_missing += skipped
            self._intact = False
            if len(self.gaps) < MAX_GAPS:
                self.gaps.append(((sequence - skipped) % SEQUENCES, (sequence - 1) % SEQUENCES))
        return skipped
