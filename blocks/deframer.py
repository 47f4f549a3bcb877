"""Takes the link's header off decoded frames, and says what is missing."""

import math
import os
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.base import checks
from polarsdr.code.embedding import Code
from polarsdr.io.files import STANDARD_STREAM
from polarsdr.io.incomplete_note import IncompleteNote
from polarsdr.link import message as new
from polarsdr.link.losses import Losses
from polarsdr.modem.link.arrivals import NOTHING_CAME, Ledger
from polarsdr.modem.link.assembler import Assembler
from polarsdr.modem.link.framing import FIRST, HEADER, LAST
from polarsdr.modem.link.gatherer import Gatherer
from polarsdr.modem.link.message import Message, Reading
from polarsdr.stream.batches import DecodedFrames, LinkFrames, Messages
from polarsdr.stream.block import Block
from polarsdr.stream.context import Context
from polarsdr.stream.row_layout import Mode, Status
from polarsdr.stream.rows import copy_rows

_INCOMPLETE = "the transfer is incomplete"
_IDLE_S, _IDLE_FRAMES = 5.0, 10
_GAPS_IN_SUMMARY, _GAPS_IN_HINT = 1000, 20


class Deframer(Block):
    """Turns frames of both link formats into the user's bytes and messages, and numbers them.

    While the file `output` is not known to be whole, a note beside it says so. With
    `require_complete`, an incomplete transfer also makes the run fail. With `messages`, the run
    ends when that many have sent their last frame, or have broken off for `idle_s`. With a
    `link_id`, only that sender's messages count.
    """

    takes, gives = DecodedFrames, DecodedFrames | Messages

    def __init__(
        self,
        code: Code,
        output: str | None = None,
        require_complete: bool = False,
        messages: int | None = None,
        idle_s: float | None = None,
        append: bool = False,
        link_id: str | None = None,
    ) -> None:
        self._link_id, self._assembler = link_id, Assembler(link_id)
        self._gatherer = Gatherer(code.k, gathers=True)
        self._messages: list[Message] = []
        self._output, self._append = output, checks.flag("append", append)
        self._require_complete = checks.flag("require_complete", require_complete)
        self._endings_left = math.inf
        if messages is not None:
            self._endings_left = checks.integer("messages", messages, 1)
        self._idle_s = None if idle_s is None else checks.real("idle_s", idle_s, 0.01)
        # With a link id, format 0 is other people's.
        self._ledger = self._gatherer.ledger if link_id is None else Ledger()
        self._frames = self._bytes = self._bad_headers = self._failures = 0
        self._note: IncompleteNote | None = None
        self._heard_at = math.inf
        self._started = self._cut_short = False

    def open(self, context: Context) -> None:
        super().open(context)
        context.has_messages = True
        context.losses = lambda: Losses(messages_lost=len(self._faults_on_air()))
        self._frame_samples = context.frame_samples or math.nan
        # A file is not read in its own time, and ends by itself.
        self._can_idle = context.live or not all(map(os.path.isfile, context.inputs))

    def tick(self) -> None:
        if not self._started:
            self._started = True
            self._write_note("it is still being received, or its receiver was killed")
        if self._endings_left < math.inf and self._has_broken_off():
            self._ledger.end_message()
            self._heard_at = math.inf
            self._endings_left -= 1
            if not self._endings_left:
                self.context.stopping.set()

    def process(self, batch: DecodedFrames) -> Iterator[DecodedFrames | Messages]:
        if not self._endings_left or not len(batch):
            return
        self._heard_at, rows = time.monotonic(), copy_rows(batch.rows)
        is_format_1 = rows["mode"][0] > Mode.FORMAT_0
        enter = self._enter_format_1 if is_format_1 else self._enter_format_0
        columns = (rows[name].tolist() for name in ("crc_ok", "sample_index", "sync_quality"))
        entries: list[tuple[int, int, int]] = []
        self._messages = []
        for payload, good, index, quality in zip(batch.payloads, *columns, strict=True):
            if not (entry := good and enter(payload.tobytes(), index, rows, len(entries))):
                if good:
                    self._bad_headers += 1
                    self.context.warn(
                        "a frame passed its CRC, but its header is not of this link format"
                    )
                    rows["crc_ok"][len(entries)], rows["status"][len(entries)] = 0, Status.FAILED
                if is_format_1:
                    self._failures += 1
                elif self._link_id is None:
                    self._ledger.enter_failure(quality, index / self._frame_samples)
            self._frames += bool(entry)
            entries.append(entry or (-1, 0, 0))
            if not self._endings_left:
                batch, rows = batch.select(slice(len(entries))), rows[: len(entries)]
                break
        rows["sequence"], rows["message_flags"], lengths = np.array(entries, np.int32).T
        payloads = batch.payloads
        if not is_format_1:
            payloads = payloads[:, HEADER.size : HEADER.size + self._gatherer.capacity].copy()
        streams = not is_format_1 and self._link_id is None
        parts = batch.arrival, batch.llrs, batch.bits, payloads, lengths.copy()
        whole = flow = tuple(
            new.Message(m.read(), m.link_id, m.name, time.time(), None, *m.reading)
            for m in self._messages
        )
        if streams:
            flow = (new.Message(DecodedFrames(rows, *parts).good_bytes(), is_part=True),)
        yield Messages(whole, flow)
        yield LinkFrames(rows, *parts, flow, tuple(self._messages), streams)  # type: ignore[arg-type]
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
        ledger, assembler = self._ledger, self._assembler
        return {
            "complete": not self._faults(0),
            "bytes_received": self._bytes,
            "messages_complete": ledger.messages_whole + assembler.whole,
            "messages_incomplete": ledger.messages_broken + assembler.lost,
            "messages_foreign": assembler.foreign,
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

    def _enter_format_0(
        self, payload: bytes, index: int, rows: NDArray[np.void], row: int
    ) -> tuple[int, int, int] | None:
        """The frame's sequence number, flags and count of new bytes, if it has such a header."""
        if not (entry := self._gatherer.enter(payload, index / self._frame_samples)):
            return None
        if self._link_id is not None:
            self.context.warn("frames of format 0 name no sender, so --link-id leaves them out")
            return entry[:3]
        self._bytes += entry.length
        if entry.is_new and entry.flags & LAST:
            self._endings_left -= 1
            if message := self._gatherer.take(_reading(rows, row)):
                self._messages.append(message)
        return entry[:3]

    def _enter_format_1(
        self, payload: bytes, index: int, rows: NDArray[np.void], row: int
    ) -> tuple[int, int, int] | None:
        seconds = index / (self.context.sample_rate or math.inf)
        number, message = self._assembler.enter(payload, seconds, _reading(rows, row))
        if message:
            self._messages.append(message)
            self._bytes += message.size
            self._endings_left -= 1
        flags = FIRST * (number == 0) | LAST * bool(message)
        return None if number < 0 else (number, flags, len(payload))

    def _has_broken_off(self) -> bool:
        """A sender that has paused may take its time, unless the user has set a limit."""
        context, ledger = self.context, self._ledger
        # Format 1 may wait for a repeat, so it has no limit of its own either.
        is_open = ledger.in_message or (self._assembler.lost and self._idle_s)
        if not (is_open and self._can_idle) or (ledger.paused and not self._idle_s):
            return False
        frame_s = (context.frame_samples or 0) / (context.sample_rate or 1)
        idle_s = self._idle_s or _IDLE_S + _IDLE_FRAMES * frame_s
        return time.monotonic() - self._heard_at > idle_s

    def _was_cut_short(self) -> bool:
        failed = any(error != _INCOMPLETE for error in self.context.errors)
        return self._cut_short or self.context.undelivered or failed

    def _faults(self, *most_gaps: int) -> list[str]:
        if not self._was_cut_short():
            return self._faults_on_air(*most_gaps)
        gaps = self._ledger.faults(*most_gaps)[:1] if self._ledger.frames_missing else []
        return [*gaps, "the run ended before its last frames were written"]

    def _faults_on_air(self, *most_gaps: int) -> list[str]:
        assembler, faults = self._assembler, self._ledger.faults(*most_gaps)
        if faults == [NOTHING_CAME] and (assembler.whole or assembler.lost):
            faults = []
        if lost := assembler.lost + self._gatherer.too_long:
            faults.append(
                f"{lost:,} message{'s' * (lost > 1)} did not come whole: repeat, or add --repair"
            )
        elif self._failures and not (
            assembler.saw_repair or assembler.spare_frames or assembler.foreign
        ):
            faults.append("frames failed outside the messages that came")
        return faults

    def _write_note(self, reason: str) -> None:
        if self._output in (None, STANDARD_STREAM) or not os.path.isfile(self._output):
            return
        try:
            self._note = self._note or IncompleteNote(self._output, self._append)
            self._note.write(reason)
        except OSError as error:
            self.context.warn(f"cannot write {error.filename or 'a note'}: {error.strerror}")


def _reading(rows: NDArray[np.void], row: int) -> Reading:
    return Reading(*(float(rows[name][row]) for name in Reading._fields))
