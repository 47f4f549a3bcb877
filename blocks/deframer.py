"""Takes the link's header off decoded frames, and says what is missing."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from polarsdr.base import checks
from polarsdr.code.embedding import Code, mother_of
from polarsdr.modem.link.arrivals import Ledger
from polarsdr.modem.link.framing import HEADER_BYTES, LAST, frame_capacity, read_headers
from polarsdr.stream.batches import DecodedFrames
from polarsdr.stream.block import Block
from polarsdr.stream.context import Context
from polarsdr.stream.row_layout import Status
from polarsdr.stream.rows import copy_rows

_NOTE_SUFFIX = ".incomplete"


class Deframer(Block):
    """Cuts each payload to the user's bytes, and fills in its sequence number.

    While the file `output` is not known to be whole, a note beside it says so, which outlasts a
    crash. With `require_complete`, an incomplete transfer also makes the run fail.
    With `messages`, the run ends when that many have sent their last frame.
    """

    takes, gives = DecodedFrames, DecodedFrames

    def __init__(
        self,
        code: Code,
        output: str | None = None,
        require_complete: bool = False,
        messages: int | None = None,
    ) -> None:
        self._capacity = frame_capacity(code.k)
        self._has_crc = len(mother_of(code).checks) > 0
        self._output = output
        self._require_complete = checks.flag("require_complete", require_complete)
        self._endings_left = None if messages is None else checks.integer("messages", messages, 1)
        self._ledger = Ledger()
        self._frames = self._bytes = self._bad_headers = 0
        self._note: Path | None = None
        self._started = False

    def open(self, context: Context) -> None:
        super().open(context)
        if not self._has_crc:
            context.warn("the code has no CRC, so damaged frames will pass as good")

    def process(self, batch: DecodedFrames) -> Iterator[DecodedFrames]:
        if self._endings_left == 0:
            return
        if self._endings_left:
            batch = self._up_to_last_message(batch, self._endings_left)
        if not self._started:
            self._started = True
            self._write_note("it is still being received, or its receiver was killed")
        rows, headers = copy_rows(batch.rows), read_headers(batch.payloads, self._capacity)
        good = rows["crc_ok"] & headers.valid
        foreign = rows["crc_ok"] ^ good
        if foreign.any():
            self._bad_headers += int(foreign.sum())
            rows["crc_ok"], rows["status"][foreign] = good, Status.FAILED
            self.context.warn("a frame passed its CRC, but its header is not of this link format")
        rows["sequence"] = np.where(good, headers.sequence, -1)
        rows["message_flags"] = headers.flags * good
        lengths = headers.length * good
        self._frames += int(good.sum())
        self._bytes += int(lengths.sum())
        self._ledger.enter(headers.sequence[good], headers.flags[good])
        payloads = batch.payloads[:, HEADER_BYTES : HEADER_BYTES + self._capacity]
        yield replace(batch, rows=rows, payloads=np.ascontiguousarray(payloads), lengths=lengths)
        if self._endings_left == 0:
            self.context.stopping.set()

    def flush(self) -> tuple[()]:
        self._ledger.finish()
        # A run with a limit on its frames may drop the end of the last batch.
        if self.context.summary().get("frames_ok", self._frames) < self._frames:
            self._ledger.cut_short = True
        if not self._ledger.whole:
            self._write_note(self._ledger.describe_faults())
            if self._require_complete:
                self.context.fail("the transfer is incomplete")
        return ()

    def close(self) -> None:
        if self._note and self._ledger.whole and not self.context.errors:
            self._note.unlink(missing_ok=True)

    def counts(self) -> dict[str, Any]:
        ledger = self._ledger
        return {
            "complete": ledger.whole,
            "bytes_received": self._bytes,
            "messages_complete": ledger.messages_whole,
            "messages_incomplete": ledger.messages_broken,
            "frames_missing": ledger.frames_missing,
            "missing_sequences": [list(gap) for gap in ledger.gaps],
            "bad_headers": self._bad_headers,
        }

    def hints(self, summary: dict[str, Any]) -> Iterator[str]:
        if not self._ledger.whole and (self._note or summary.get("frames_ok")):
            what = self._output if self._note else "The data"
            yield f"{what} is incomplete: {self._ledger.describe_faults()}."

    def _up_to_last_message(self, batch: DecodedFrames, wanted: int) -> DecodedFrames:
        headers = read_headers(batch.payloads, self._capacity)
        endings = np.flatnonzero(batch.rows["crc_ok"] & headers.valid & (headers.flags & LAST > 0))
        self._endings_left = max(wanted - len(endings), 0)
        return batch if self._endings_left else batch.select(slice(endings[wanted - 1] + 1))

    def _write_note(self, reason: str) -> None:
        if self._output is None or self._output == "-" or not Path(self._output).is_file():
            return
        note = Path(f"{self._output}{_NOTE_SUFFIX}")
        opening = f"{Path(self._output).name} is incomplete: ".encode(errors="replace")
        try:
            if note.exists():
                with note.open("rb") as old:
                    if old.read(len(opening)) != opening:
                        return  # somebody else's file
            note.write_bytes(opening + f"{reason}.\n".encode())
            self._note = note
        except OSError as error:
            self.context.warn(f"cannot write {note}: {error.strerror}")
