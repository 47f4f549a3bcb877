"""Finds frames of a sync word and a codeword in a stream of soft symbols."""

import math
import sys
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from polarsdr.code.embedding import Code
from polarsdr.modem.continuous.evidence import FrameCheck, looks_idle, looks_like_bpsk
from polarsdr.modem.continuous.sync_word import best_sync_score, sync_scores

_SLACK = 8  # symbols that a frame may have lost to slips, or to either end of the stream
_COAST = 4  # frames in a row that the flywheel expects without seeing their sync words
# Log odds against chance. Random data reaches s less than once in e^s symbols.
_SURE_SYNC = 16.0  # of a sync word, or two in a row: a frame even if it does not decode
_SURE_FRAME = 16.0  # of a sync word and its codeword together
_SURE_EXPECTED = 7.0  # of a codeword alone, in the one place where it is expected


@dataclass(frozen=True)
class FoundFrames:
    starts: NDArray[np.int64]  # the stream index of each sync word's first symbol
    symbols: NDArray[np.float32]  # (frames, n) codewords, descrambled; positive means 0
    sync_quality: NDArray[np.float32]  # normalised correlation with the sync word, from 0 to 1

    def __len__(self) -> int:
        return len(self.starts)


class Framer:
    """Gives each frame as soon as its last symbol is in, however the stream is cut.

    A sync word that comes where the last frame predicts is believed. Anywhere else, and where an
    expected one is missing, a trial decoding decides. So the search can be sensitive without
    inventing frames, and a false sync word never hides a true one.
    """

    def __init__(
        self, code: Code, sync_bits: NDArray[np.uint8], scrambling: NDArray[np.uint8]
    ) -> None:
        self._word = 1 - 2 * sync_bits.astype(np.float32)
        self._scrambling = 1 - 2 * scrambling.astype(np.float32)
        self._length = len(sync_bits) + code.n
        self._check = FrameCheck(code)
        # Chance reaches this score about once in a frame's length, which bounds the trial decoding.
        self._least_score = min(
            max(math.log(0.15 * self._length), 4), 0.6 * best_sync_score(len(sync_bits))
        )
        self.sync_words_missed = 0
        self.restart(0)

    @property
    def symbols_held(self) -> int:
        """No frame that is still to come starts further back than this."""
        return len(self._symbols)

    def restart(self, index: int) -> None:
        """Forget the stream so far. The next symbol has this index."""
        self._symbols = np.zeros(_SLACK, np.float32)
        self._scores = np.empty(0, np.float32)
        self._base = index - _SLACK  # the buffers' first index
        self._next = self._base  # the first start not yet judged
        self._last = self._base - 2 * _COAST * self._length  # the last frame's start
        self._interval = self._period = self._length
        self._sign = 1.0
        self._found: list[tuple[int, float]] = []

    def process(self, symbols: NDArray[np.float32]) -> FoundFrames:
        """`symbols` must be finite."""
        self._symbols = np.concatenate([self._symbols, symbols], dtype=np.float32)
        new_scores = sync_scores(self._symbols[len(self._scores) :], self._word)
        self._scores = np.concatenate([self._scores, new_scores])
        self._judge_up_to(self._base + len(self._symbols) - self._length + 1)
        frames = self._cut_out()
        spare = max(self._next - self._base - (2 * _COAST + 1) * self._length, 0)
        self._symbols, self._scores = self._symbols[spare:], self._scores[spare:]
        self._base += spare
        return frames

    def flush(self) -> FoundFrames:
        return self.process(np.zeros(min(_SLACK, self._length // 16), np.float32))

    def _judge_up_to(self, end: int) -> None:
        if end <= self._next:
            return
        scores = self._scores[self._next - self._base : end - self._base]
        candidates = self._next + np.flatnonzero(abs(scores) >= self._least_score)
        for candidate in [*candidates.tolist(), end]:
            while (expected := self._expected()) < candidate:
                self._judge_expected(expected)
                self._next = expected + 1
            if candidate < end:
                self._judge(candidate, candidate == expected)
                self._next = candidate + 1
        self._next = end

    def _expected(self) -> int:
        """The flywheel's next start, which is never once it has run down."""
        frames = max(-((self._last - self._next) // self._period), 1)
        return self._last + frames * self._period if frames <= _COAST else sys.maxsize

    def _judge(self, start: int, expected: bool) -> None:
        score = self._score(start)
        sign, strength = math.copysign(1, score), abs(score)
        if expected:
            self._accept_expected(start, sign)
            return
        inside_last = start < self._last + self._length - _SLACK
        if inside_last and strength < _SURE_SYNC:
            return
        if strength + self._check.log_odds(self._codeword(start, sign)) >= _SURE_FRAME:
            self._accept_new(start, sign)
        elif not inside_last:
            earlier = abs(self._score(start - self._length))
            following = self._scores[start - self._base :][: self._length - len(self._word)]
            if strength + earlier >= _SURE_SYNC and strength >= abs(following).max(initial=0):
                self._accept_new(start, sign)

    def _judge_expected(self, start: int) -> None:
        if sign := self._sign_without_sync(start, self._sign):
            self._accept_expected(start, sign)
            self.sync_words_missed += 1

    def _accept_expected(self, start: int, sign: float) -> None:
        for missed in range(self._last + self._period, start, self._period):
            if looks_like_bpsk(self._codeword(missed, 1)):  # lost, but counted as failed
                self._found.append((missed, self._sign))
                self.sync_words_missed += 1
        self._found.append((start, sign))
        self._last, self._sign = start, sign

    def _accept_new(self, start: int, sign: float) -> None:
        earlier: list[tuple[int, float]] = []
        earliest = max(self._last + self._length // 4, self._base)  # the last may be cut short
        for missed in range(start - self._period, earliest - 1, -self._period)[:_COAST]:
            if not (missed_sign := self._sign_without_sync(missed, sign)):
                break
            earlier.insert(0, (missed, missed_sign))
        self._found += [*earlier, (start, sign)]
        self.sync_words_missed += len(earlier)
        # Frames with something between them have a longer period, which two intervals show.
        interval = start - self._last
        if interval == self._interval and self._length <= interval < 2 * self._length:
            self._period = interval
        self._last, self._sign, self._interval = start, sign, interval

    def _sign_without_sync(self, start: int, likelier: float) -> float:
        """The sign with which the frame at `start` decodes, or 0."""
        codeword = self._codeword(start, likelier)
        if not looks_idle(codeword):
            for sign in (1, -1):
                if self._check.log_odds(sign * codeword) >= _SURE_EXPECTED:
                    return sign * likelier
        return 0

    def _score(self, start: int) -> float:
        return self._scores.item(start - self._base) if start >= self._base else 0.0

    def _codeword(self, start: int, sign: float) -> NDArray[np.float32]:
        frame = self._symbols[start - self._base :][: self._length]
        return frame[len(self._word) :] * self._scrambling * np.float32(sign)

    def _cut_out(self) -> FoundFrames:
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
