"""Frame synchronisation: finds a sync word and the codeword behind it in soft symbols."""

import math
import sys
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from polarsdr.code.embedding import Code
from polarsdr.modem.continuous.evidence import FrameCheck, looks_idle, looks_like_bpsk
from polarsdr.modem.continuous.sync_word import best_sync_score, sync_scores

_SLACK = 8  # symbols that a frame may have lost to slips, or to either end of the stream
_FLYWHEEL_FRAMES = 4  # frames in a row that the flywheel expects without seeing their sync words
_MAX_FADE = 64  # frames. Over more, the symbol clock drifts too far to tell a fade from a pause
# Thresholds, as log odds against chance. Random data reaches s less than once in e^s symbols.
_SYNC_THRESHOLD = 16.0  # of a sync word, or two in a row: a frame even if it does not decode
_FRAME_THRESHOLD = 16.0  # of a sync word and its codeword together
_EXPECTED_THRESHOLD = 7.0  # of a codeword alone, in the one place where it is expected


@dataclass(frozen=True)
class FoundFrames:
    """The frames that one call completed, with the sync word's sign applied."""

    starts: NDArray[np.int64]  # the stream index of each sync word's first symbol
    symbols: NDArray[np.float32]  # (frames, n) codewords, descrambled; positive means 0
    sync_quality: NDArray[np.float32]  # normalised correlation with the sync word, from 0 to 1

    def __len__(self) -> int:
        return len(self.starts)


class Framer:
    """Returns each frame as soon as its last symbol is in, however the stream is cut.

    A sync word is accepted where the last frame predicts one. Anywhere else, and where a predicted
    one is missing, a trial decoding decides. So the search can be sensitive without inventing
    frames, and a false sync word never hides a true one. A symbol slip or a change of sign costs
    only the frame that it falls in. A frame that fails its CRC is returned if its sync word is
    beyond doubt.

    `sync_bits` is the word, and `scrambling` the (n,) bits on each codeword. `sync_words_missed`
    counts the frames found without their word, and `frames_faded` the slots within a run of frames
    that held neither a frame nor idle fill.
    """

    def __init__(
        self, code: Code, sync_bits: NDArray[np.uint8], scrambling: NDArray[np.uint8]
    ) -> None:
        self._word = 1 - 2 * sync_bits.astype(np.float32)
        self._scrambling = 1 - 2 * scrambling.astype(np.float32)
        self._length = len(sync_bits) + code.n
        self._check = FrameCheck(code)
        # Chance reaches this score about once in a frame's length, which bounds the trial decoding.
        self._min_score = min(
            max(math.log(0.15 * self._length), 4), 0.6 * best_sync_score(len(sync_bits))
        )
        self.sync_words_missed = self.frames_faded = 0
        self.restart(0)

    @property
    def symbols_held(self) -> int:
        """How many past symbols it keeps. No later frame starts further back."""
        return len(self._symbols)

    def restart(self, index: int) -> None:
        """Forget the stream so far. The next symbol has this index."""
        self._symbols = np.zeros(_SLACK, np.float32)
        self._scores = np.empty(0, np.float32)
        self._base = index - _SLACK  # the buffers' first index
        self._next = self._base  # the first start not yet judged
        self._last = self._base - 2 * _FLYWHEEL_FRAMES * self._length  # the last frame's start
        self._interval = self._period = self._length
        self._sign = 1.0
        self._is_in_run = False  # the last frame kept the frame clock of the one before it
        self._found: list[tuple[int, float]] = []

    def process(self, symbols: NDArray[np.float32]) -> FoundFrames:
        """Take (symbols,) finite float32 values, and return the frames that they complete."""
        self._symbols = np.concatenate([self._symbols, symbols], dtype=np.float32)
        new_scores = sync_scores(self._symbols[len(self._scores) :], self._word)
        self._scores = np.concatenate([self._scores, new_scores])
        self._decide_up_to(self._base + len(self._symbols) - self._length + 1)
        frames = self._extract_frames()
        spare = max(self._next - self._base - (2 * _FLYWHEEL_FRAMES + 1) * self._length, 0)
        self._symbols, self._scores = self._symbols[spare:], self._scores[spare:]
        self._base += spare
        return frames

    def flush(self) -> FoundFrames:
        """Return a last frame that lacks only its final few symbols."""
        return self.process(np.zeros(min(_SLACK, self._length // 16), np.float32))

    def _decide_up_to(self, end: int) -> None:
        """Decide every start before this stream index, in order."""
        if end <= self._next:
            return
        scores = self._scores[self._next - self._base : end - self._base]
        candidates = self._next + np.flatnonzero(abs(scores) >= self._min_score)
        for candidate in [*candidates.tolist(), end]:
            while (expected := self._expected()) < candidate:
                self._decide_expected(expected)
                self._next = expected + 1
            if candidate < end:
                self._decide(candidate, candidate == expected)
                self._next = candidate + 1
        self._next = end

    def _expected(self) -> int:
        """The start that the flywheel predicts next, or `sys.maxsize` once it has run down."""
        frames = max(-((self._last - self._next) // self._period), 1)
        return self._last + frames * self._period if frames <= _FLYWHEEL_FRAMES else sys.maxsize

    def _decide(self, start: int, expected: bool) -> None:
        """Decide a start at which the sync word scores."""
        score = self._score(start)
        sign, strength = math.copysign(1, score), abs(score)
        if expected:
            self._accept_expected(start, sign)
            return
        inside_last = start < self._last + self._length - _SLACK
        if inside_last and strength < _SYNC_THRESHOLD:
            return
        if strength + self._check.log_odds(self._codeword(start, sign)) >= _FRAME_THRESHOLD:
            self._accept_new(start, sign)
        elif not inside_last:
            earlier = abs(self._score(start - self._length))
            following = self._scores[start - self._base :][: self._length - len(self._word)]
            if strength + earlier >= _SYNC_THRESHOLD and strength >= abs(following).max(initial=0):
                self._accept_new(start, sign)

    def _decide_expected(self, start: int) -> None:
        """Decide a predicted start at which the sync word does not score."""
        if sign := self._sign_without_sync(start, self._sign):
            self._accept_expected(start, sign)
            self.sync_words_missed += 1

    def _accept_expected(self, start: int, sign: float) -> None:
        """Accept a frame on the flywheel's clock, and account for the slots before it."""
        for missed in range(self._last + self._period, start, self._period):
            if looks_like_bpsk(self._codeword(missed, 1)):  # it will count as a failed frame
                self._found.append((missed, self._sign))
                self.sync_words_missed += 1
            elif self._is_in_run and not self._is_idle(missed):
                self.frames_faded += 1
        self._found.append((start, sign))
        self._is_in_run = self._is_in_run or start == self._last + self._period
        self._last, self._sign = start, sign

    def _accept_new(self, start: int, sign: float) -> None:
        """Accept a frame off the flywheel's clock, and those before it that decode."""
        earlier: list[tuple[int, float]] = []
        earliest = max(self._last + self._length // 4, self._base)  # the last may be cut short
        for missed in range(start - self._period, earliest - 1, -self._period)[:_FLYWHEEL_FRAMES]:
            if not (missed_sign := self._sign_without_sync(missed, sign)):
                break
            earlier.insert(0, (missed, missed_sign))
        keeps_clock = self._count_fade(earlier[0][0] if earlier else start)
        self._is_in_run = keeps_clock or bool(earlier)
        self._found += [*earlier, (start, sign)]
        self.sync_words_missed += len(earlier)
        # Frames with something between them have a longer period, which two intervals show.
        interval = start - self._last
        if interval == self._interval and self._length <= interval < 2 * self._length:
            self._period = interval
        self._last, self._sign, self._interval = start, sign, interval

    def _count_fade(self, start: int) -> bool:
        """Count the frames before `start` as faded, if it continues a run. Returns whether it does.

        It does if it lies a whole number of periods after the last frame, since a sender that
        had paused would hardly keep its frame clock.
        """
        periods = round((start - self._last) / self._period)
        is_on_clock = abs(start - self._last - periods * self._period) <= _SLACK
        if not (self._is_in_run and is_on_clock and 1 <= periods <= _MAX_FADE):
            return False
        slots = [start - back * self._period for back in range(1, periods)]
        if not any(self._is_idle(slot) for slot in slots if slot >= self._base):
            self.frames_faded += len(slots)
        return True

    def _is_idle(self, start: int) -> bool:
        """Whether the sender filled this slot with a carrier or a preamble."""
        return looks_idle(self._symbols[start - self._base :][: self._length])

    def _sign_without_sync(self, start: int, likelier: float) -> float:
        """The sign with which the frame at `start` decodes, or 0."""
        codeword = self._codeword(start, likelier)
        if not looks_idle(codeword):
            for sign in (1, -1):
                if self._check.log_odds(sign * codeword) >= _EXPECTED_THRESHOLD:
                    return sign * likelier
        return 0

    def _score(self, start: int) -> float:
        return self._scores.item(start - self._base) if start >= self._base else 0.0

    def _codeword(self, start: int, sign: float) -> NDArray[np.float32]:
        frame = self._symbols[start - self._base :][: self._length]
        return frame[len(self._word) :] * self._scrambling * np.float32(sign)

    def _extract_frames(self) -> FoundFrames:
        starts = np.array([start for start, _ in self._found], np.int64)
        signs = np.array([sign for _, sign in self._found], np.float32)[:, None]
        self._found = []
        frames = np.empty((len(starts), self._length), np.float32)
        for frame, first in zip(frames, (starts - self._base).tolist(), strict=True):
            frame[:] = self._symbols[first : first + self._length]
        frames *= signs
        syncs, codewords = frames[:, : len(self._word)].astype(float), frames[:, len(self._word) :]
        norms = np.sqrt((syncs**2).sum(axis=1) * len(self._word)) + 1e-100
        quality = np.maximum((syncs * self._word).sum(axis=1) / norms, 0).astype(np.float32)
        return FoundFrames(starts, codewords * self._scrambling, quality)
