"""One batch on its way through the decoder: its passes, and what they leave in its rows."""

import math
import time
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from polarsdr.decoders.decoder import Decoder
from polarsdr.kernels.dispatch import load
from polarsdr.stream.batches import DecodedFrames, SoftFrames
from polarsdr.stream.rows import copy_rows


class Setup:
    """What all of a run's batches share."""

    def __init__(self, decoder: Decoder, budgeted: bool) -> None:
        self.decoder, self.budgeted, self.kernel = decoder, budgeted, load("rows")
        code = decoder.code
        self.k, self.longest, self.schedule = code.k, decoder.list_size, decoder.schedule
        self.has_crc = len(code._mother.checks) > 0
        self.rate_db = np.float32(10 * math.log10(code.k / code.n))  # Es/N0 less Eb/N0


class Decoding:
    """Passes on different frames of the batch may run in different threads."""

    def __init__(self, setup: Setup, frames: SoftFrames) -> None:
        self._started = time.monotonic()
        self._setup, self._frames = setup, frames
        self._rows = copy_rows(frames.rows)
        self._ebn0 = frames.rows["esn0_db"] - setup.rate_db
        self._bits = np.zeros((len(self._rows), setup.k), np.uint8)

    def failing(self, shed: int) -> NDArray[np.intp]:
        """The frames, after the first `shed`, whose CRC has not passed yet."""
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
        setup, llrs, ebn0, sent = self._setup, self._frames.llrs, self._ebn0, self._frames.sent
        if which is not None:
            llrs, ebn0, sent = llrs[which], ebn0[which], None if sent is None else sent[which]
        schedule = None if sizes == setup.schedule else sizes
        result = setup.decoder.decode(llrs, ebn0=ebn0, sent=sent, schedule=schedule)
        facts = setup.longest, as_selected, setup.budgeted, setup.has_crc
        return setup.kernel.note_pass(self._rows, self._bits, which, result, *facts)

    def finish(self, shed: int = 0) -> DecodedFrames:
        frames, rows, bits = self._frames, self._rows, self._bits
        payloads, lengths = np.packbits(bits, axis=1), np.empty(len(rows), np.int32)
        lengths.fill(payloads.shape[1])
        times = self._started, time.monotonic()
        self._setup.kernel.note_decoded(rows, frames.arrival, *times, shed, bits, frames.sent)
        return DecodedFrames(rows, frames.arrival, frames.llrs, bits, payloads, lengths)
