"""Takes the link's header off decoded frames, and says what is missing."""

import math
import os
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from polarsdr.base import checks
from polarsdr.code.embedding import Code
from polarsdr.io.files import STANDARD_STREAM
from polarsdr.io.incomplete_note import IncompleteNote
from polarsdr.modem.link.arrivals import Ledger
from polarsdr.modem.link.framing import FIRST, HEADER, LAST, frame_capacity
from polarsdr.stream.batches import DecodedFrames
from polarsdr.stream.block import Block
from polarsdr.stream.context import Context
from polarsdr.stream.row_layout import Status
from polarsdr.stream.rows import copy_rows

_INCOMPLETE = "the transfer is incomplete"
_IDLE_S, _IDLE_FRAMES = 5.0, 10
_GAPS_IN_SUMMARY, _GAPS_IN_HINT = 1000, 20


class Deframer(Block):
    """Cuts each payload to the user's bytes, and fills in its sequence number.

    While the file `output` is not known to be whole, a note beside it says so. With
    `require_complete`, an incomplete transfer also makes the run fail. With `messages`, the run
    ends when that many have sent their last frame, or have broken off for `idle_s`.
    """

    takes, gives = DecodedFrames, DecodedFrames

    def __init__(
        self,
        code: Code,
        output: str | None = None,
        require_complete: bool = False,
        messages: int | None = None,
        idle_s: float | None = None,
        append: bool = False,
    ) -> None:
        self._capacity = frame_capacity(code.k)
        self._output, self._append = output, checks.flag("append", append)
        self._require_complete = checks.flag("require_complete", require_complete)
        self._endings_left = math.inf
        if messages is not None:
            self._endings_left = checks.integer("messages", messages, 1)
        self._idle_s = None if idle_s is None else checks.real("idle_s", idle_s, 0.01)
        self._ledger = Ledger()
        self._frames = self._bytes = self._bad_headers = 0
        self._note: IncompleteNote | None = None
        self._heard_at = math.inf
        self._started = self._cut_short = False

    def open(self, context: Context) -> None:
        super().open(context)
        self._frame_samples = context.frame_samples or math.nan
        # A file is not read in its own time, and ends by itself.
        self._can_idle = context.live or not all(map(os.path.isfile, context.inputs))

    def tick(self) -> None:
        if not self._started:
            self._started = True
            self._write_note("it is still being received, or its receiver was killed")
        if self._endings_left < math.inf and self._has_broken_off():
            self._ledger.end_message()
            self._endings_left -= 1
            if not self._endings_left:
                self.context.stopping.set()

    def process(self, batch: DecodedFrames) -> Iterator[DecodedFrames]:
        if not self._endings_left:
            return
        self._heard_at, rows = time.monotonic(), copy_rows(batch.rows)
        columns = (rows[name].tolist() for name in ("crc_ok", "sample_index", "sync_quality"))
        entries: list[tuple[int, int, int]] = []
        for payload, good, index, quality in zip(batch.payloads, *columns, strict=True):
            at = index / self._frame_samples
            if not (entry := good and self._enter(payload.tobytes(), at)):
                if good:
                    rows["crc_ok"][len(entries)], rows["status"][len(entries)] = 0, Status.FAILED
                self._ledger.enter_failure(quality, at)
            entries.append(entry or (-1, 0, 0))
            if not self._endings_left:
                batch, rows = batch.select(slice(len(entries))), rows[: len(entries)]
                break
        rows["sequence"], rows["message_flags"], lengths = np.array(entries, np.int32).T
        payloads = batch.payloads[:, HEADER.size : HEADER.size + self._capacity].copy()
        yield DecodedFrames(rows, batch.arrival, batch.llrs, batch.bits, payloads, lengths.copy())
        if not self._endings_left:
            self.context.stopping.set()

    def flush(self) -> tuple[()]:
        self._ledger.finish()
        # A run with a limit on its frames may drop the end of the last batch.
        self._cut_short = self.context.summary().get("frames_ok", self._frames) < self._frames
        if self._require_complete and self._faults():
            self.context.fail(_INCOMPLETE)
        return ()

    def close(self) -> None:
        if self._started and (faults := self._faults()):
            self._write_note("; ".join(faults))
        elif self._note:
            self._note.withdraw()

    def counts(self) -> dict[str, Any]:
        ledger = self._ledger
        return {
            "complete": ledger.whole and not self._was_cut_short(),
            "bytes_received": self._bytes,
            "messages_complete": ledger.messages_whole,
            "messages_incomplete": ledger.messages_broken,
            "frames_missing": ledger.frames_missing,
            "frames_repeated": ledger.frames_repeated,
            "frames_unreadable": ledger.frames_unreadable,
            "missing_sequences": [list(gap) for gap in ledger.gaps[:_GAPS_IN_SUMMARY]],
            "bad_headers": self._bad_headers,
        }

    def hints(self, summary: dict[str, Any]) -> Iterator[str]:
        if (faults := self._faults(_GAPS_IN_HINT)) and (self._note or summary.get("frames_ok")):
            what = self._output if self._note else "The data"
            yield f"{what} is incomplete: {'; '.join(faults)}."

    def _enter(self, payload: bytes, at: float) -> tuple[int, int, int] | None:
        """The frame's sequence number, flags and count of new bytes, if it has such a header."""
        sequence, flags, length = HEADER.unpack_from(payload)
        if flags > FIRST | LAST or length > self._capacity:
            self._bad_headers += 1
            self.context.warn("a frame passed its CRC, but its header is not of this link format")
            return None
        self._frames += 1
        if not self._ledger.enter(sequence, flags, length == self._capacity, payload, at):
            return sequence, flags, 0
        self._bytes += length
        self._endings_left -= flags & LAST > 0
        return sequence, flags, length

    def _has_broken_off(self) -> bool:
        """A sender that has paused may take its time, unless the user has set a limit."""
        context, ledger = self.context, self._ledger
        if not (ledger.in_message and self._can_idle) or (ledger.paused and not self._idle_s):
            return False
        frame_s = (context.frame_samples or 0) / (context.sample_rate or 1)
        idle_s = self._idle_s or _IDLE_S + _IDLE_FRAMES * frame_s
        return time.monotonic() - self._heard_at > idle_s

    def _was_cut_short(self) -> bool:
        failed = any(error != _INCOMPLETE for error in self.context.errors)
        return self._cut_short or self.context.undelivered or failed

    def _faults(self, *most_gaps: int) -> list[str]:
        if not self._was_cut_short():
            return self._ledger.faults(*most_gaps)
        gaps = self._ledger.faults(*most_gaps)[:1] if self._ledger.frames_missing else []
        return [*gaps, "the run ended before its last frames were written"]

    def _write_note(self, reason: str) -> None:
        if self._output in (None, STANDARD_STREAM) or not os.path.isfile(self._output):
            return
        try:
            self._note = self._note or IncompleteNote(self._output, self._append)
            self._note.write(reason)
        except OSError as error:
            self.context.warn(f"cannot write {error.filename or 'a note'}: {error.strerror}")
