"""One batch on its way through the decoder: its passes, and what they leave in its rows."""

import math
import time
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from polarsdr.decoders.inputs import checked_llrs
from polarsdr.decoders.passes import Passes
from polarsdr.stream.batches import DecodedFrames, SoftFrames
from polarsdr.stream.row_entries import note_decoded, note_errors, note_pass, packed
from polarsdr.stream.row_layout import Mode
from polarsdr.stream.rows import copy_rows


class Setup:
    """What all of a run's batches share."""

    def __init__(self, passes: Passes, budgeted: bool) -> None:
        self.passes, self.budgeted = passes, budgeted
        code = passes.code
        self.n, self.k = code.n, code.k
        self.longest, self.schedule = passes.plan.list_size, passes.schedule
        self.has_crc = passes.has_crc
        self.rate_db = np.float32(10 * math.log10(code.k / code.n))  # Es/N0 less Eb/N0


class Decoding:
    """Passes on different frames of the batch may run in different threads."""

    def __init__(self, setup: Setup, frames: SoftFrames) -> None:
        self._started = time.monotonic()
        self._setup, self._frames = setup, frames
        self._llrs = checked_llrs(frames.llrs, setup.n)
        self._rows = copy_rows(frames.rows)
        self._bits: NDArray[np.uint8] | None = None

    def failing(self, shed: int) -> NDArray[np.intp]:
        """The frames, after the first `shed`, whose CRC has not passed yet."""
        self._all_bits()  # before threads share the passes
        return (~self._rows["crc_ok"][shed:]).nonzero()[0] + shed

    def run(
        self,
        which: NDArray[np.intp] | None = None,
        sizes: Sequence[int] | None = None,
        as_selected: bool = True,
    ) -> int:
        """Decode these frames or all, and return how many of them fail.

        `as_selected` tells that a run without a budget would have done the same.
        """
        setup, frames = self._setup, self._frames
        ebn0 = sent = None
        if setup.passes.takes_hints:
            chosen = slice(None) if which is None else which
            ebn0 = frames.rows["esn0_db"][chosen] - setup.rate_db
            if len(ebn0) and frames.rows["mode"][0] >= Mode.QPSK_1_2:
                ebn0 -= 3.01  # each symbol holds two bits
            sent = None if frames.sent is None else frames.sent[chosen]
        llrs = self._llrs if which is None else self._llrs[which]
        out, last_sizes = setup.passes.decode(llrs, sizes or setup.schedule, ebn0, sent)
        if which is None:
            self._bits = np.ascontiguousarray(out.bits)
        else:
            self._all_bits()[which] = out.bits
        if out.confidence is not None:
            self._rows["confidence"][slice(None) if which is None else which] = out.confidence
        facts = setup.longest, as_selected, setup.budgeted, setup.has_crc
        return note_pass(self._rows, which, out, last_sizes, *facts)

    def finish(self, shed: int = 0) -> DecodedFrames:
        frames, rows, bits = self._frames, self._rows, self._all_bits()
        payloads, lengths = packed(bits)
        note_decoded(rows, frames.arrival, self._started, time.monotonic(), shed)
        if frames.sent is not None:
            note_errors(rows, bits, np.ascontiguousarray(frames.sent, np.uint8), self._setup.k)
        return DecodedFrames(rows, frames.arrival, frames.llrs, bits, payloads, lengths)

    def _all_bits(self) -> NDArray[np.uint8]:
        if self._bits is None:
            self._bits = np.zeros((len(self._rows), self._setup.k), np.uint8)
        return self._bits
