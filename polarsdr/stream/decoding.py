"""One batch on its way through the decoder: its passes, and what they leave in its rows."""

import math
import time
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from polarsdr.decoders.decoder import Decoder
from polarsdr.decoders.result import COUNTERS
from polarsdr.stream.batches import DecodedFrames, SoftFrames
from polarsdr.stream.rows import Effort, Reason, Status, copy_rows

_COUNTERS = COUNTERS.names or ()
_PEAK = _COUNTERS.index("peak_paths")
_STATUSES = np.array([Status.FAILED, Status.OK], np.uint8)


class Decoding:
    """Passes on different frames of the batch may run in different threads."""

    def __init__(self, decoder: Decoder, frames: SoftFrames) -> None:
        self._started = time.monotonic()
        self._decoder, self._frames = decoder, frames
        code, count = decoder.code, len(frames)
        self._rows = copy_rows(frames.rows)
        self._ebn0 = frames.rows["esn0_db"] + 10 * math.log10(code.n / code.k)
        self._bits = np.zeros((count, code.k), np.uint8)
        self._counters = np.zeros((count, len(_COUNTERS)))
        self._reduced = np.zeros(count, np.bool_)
        self.crc_ok = np.zeros(count, np.bool_)

    def run(
        self,
        which: slice | NDArray[np.intp] = slice(None),
        sizes: Sequence[int] | None = None,
        as_selected: bool = True,
    ) -> None:
        """Decode these frames. `as_selected` if a run without a budget would have done the same."""
        frames = self._frames
        result = self._decoder.decode(
            frames.llrs[which],
            ebn0=self._ebn0[which],
            sent=None if frames.sent is None else frames.sent[which],
            schedule=None if sizes == self._decoder.schedule else sizes,
        )
        self._bits[which], self.crc_ok[which] = result.bits, result.crc_ok
        self._rows["list_size"][which] = result.list_size
        if sizes:
            short = sizes[-1] < self._decoder.list_size
            self._reduced[which] = ~result.crc_ok if short and as_selected else short
        counters = np.array(list(result.stats.values()), np.float64).T
        before = self._counters[which, : counters.shape[1]]
        total = before + counters
        np.maximum(before[:, _PEAK], counters[:, _PEAK], out=total[:, _PEAK])
        self._counters[which, : counters.shape[1]] = total

    def finish(self, reason: Reason, shed: int = 0) -> DecodedFrames:
        """`reason` is that of the frames that got full effort. The first `shed` got none."""
        frames, rows = self._frames, self._rows
        for name, column in zip(_COUNTERS, self._counters.T, strict=True):
            rows[name] = column
        rows["crc_ok"], rows["reason"] = self.crc_ok, reason.value
        rows["status"] = _STATUSES.take(self.crc_ok)
        if np.count_nonzero(self._reduced):
            self._explain(self._reduced)
        if shed:
            rows["status"][:shed], rows["effort"][:shed] = Status.SHED, Effort.NONE
            rows["reason"][:shed] = Reason.OVERLOAD
        if frames.sent is not None:
            self._compare(frames.sent, shed)
        payloads = np.packbits(self._bits, axis=1)
        lengths = np.full(len(rows), payloads.shape[1], np.int32)
        rows["waiting_us"] = (self._started - frames.arrival) * 1e6
        rows["decoding_us"] = (time.monotonic() - self._started) * 1e6
        return DecodedFrames(rows, frames.arrival, frames.llrs, self._bits, payloads, lengths)

    def _explain(self, reduced: NDArray[np.bool_]) -> None:
        rows = self._rows
        cheap = rows["list_size"][reduced] == 1
        rows["effort"][reduced] = np.where(cheap, Effort.CHEAP.value, Effort.REDUCED.value)
        verified = self.crc_ok[reduced] & bool(len(self._decoder.code._mother.checks))
        rows["reason"][reduced] = np.where(
            verified, Reason.CRC_PASSED.value, Reason.OUT_OF_TIME.value
        )

    def _compare(self, sent: NDArray[np.uint8], shed: int) -> None:
        differences = self._bits ^ sent
        wrong = differences.max(axis=1).nonzero()[0]
        errors = self._rows["bit_errors"]
        errors[:] = 0
        errors[wrong] = np.count_nonzero(differences[wrong], axis=1)
        errors[:shed] = sent.shape[1]
