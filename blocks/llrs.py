"""Soft samples of codewords back to back, to frames of LLRs."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.base import checks
from polarsdr.base.isa import load
from polarsdr.code.embedding import Code
from polarsdr.stream.batches import Samples, SoftFrames
from polarsdr.stream.block import Block
from polarsdr.stream.rows import blank_rows

_LEAST_WINDOW_FRAMES = 4


class LlrScaler:
    """Estimates gain and noise over about `window` samples of the frames that it is shown."""

    def __init__(self, n: int, window: int = 16384) -> None:
        window = max(checks.integer("window", window, 1, 10**12), _LEAST_WINDOW_FRAMES * n)
        self.estimator = load("blocks.scaling.llr_estimator").Estimator(window)

    def __call__(
        self, samples: NDArray[np.float32], starts: NDArray[np.int64], arrival: NDArray[np.float64]
    ) -> SoftFrames:
        """From (frames, n) samples, and each frame's first index and arrival."""
        samples = np.ascontiguousarray(samples, np.float32)
        rows, llrs = blank_rows(len(samples)), np.empty(samples.shape, np.float32)
        self.estimator.scale(samples, starts, llrs, rows)
        return SoftFrames(rows, arrival, llrs)


class Llrs(Block):
    """A frame starts wherever the sample index is a multiple of `n`. Of IQ, it takes the I."""

    takes, gives = Samples, SoftFrames
    hints_early = True

    def __init__(self, code: Code, window: int = 16384) -> None:
        self._n = code.n
        estimator = LlrScaler(code.n, window).estimator
        self._cutter = load("blocks.scaling.llr_estimator").Cutter(estimator, code.n)
        self._has_news = False  # a frame that has not been checked for variety
        self._lengths: dict[int, int] = {}  # from tags, by the index at which a frame starts

    def process(self, batch: Samples) -> Iterator[SoftFrames]:
        if self._lengths and batch.gap:
            self._lengths.clear()
        if batch.tags:
            self._lengths.update(tag for tag in batch.tags if batch.index <= tag[0] < batch.end)
        if (frames := self._cutter.cut(batch)) is not None:
            self._has_news = not self._lengths
            yield self._with_lengths(frames) if self._lengths else frames

    def tick(self) -> None:
        has_news, self._has_news, frame = self._has_news, False, self._cutter.newest
        # The median, since a click or two do not make a signal.
        if has_news and np.mean(frame == np.sort(frame)[self._n // 2]) > 0.99:
            message = "the samples are constant, as from silence or DC: check the sender"
            self.context.warn(message, "constant")

    def flush(self) -> tuple[()]:
        self.tick()
        return ()

    def counts(self) -> dict[str, Any]:
        return {"samples_unused": self._cutter.unused + self._cutter.held}

    def hints(self, summary: dict[str, Any]) -> Iterator[str]:
        failed = summary["frames_failed"] - summary.get("frames_constant", 0)
        if summary["samples"] and not summary["frames"]:
            yield f"Samples came, but no whole frame of {self._n}."
        elif failed > 100 * summary["frames_ok"] + 3:
            esn0_db = summary["mean"]["esn0_db"]
            level = "silence or NaN" if esn0_db is None else f"an Es/N0 of {esn0_db:.1f} dB"
            yield (
                f"Nearly every CRC failed, at {level}. Check that both ends use the same code "
                "(--n, --k, --crc), that bit 0 is sent as +1, and the sample type."
            )

    def _with_lengths(self, frames: SoftFrames) -> SoftFrames:
        starts, known = frames.rows["sample_index"].tolist(), self._lengths
        self._lengths = {start: size for start, size in known.items() if start > starts[-1]}
        return replace(frames, lengths=np.array([known.get(at, -1) for at in starts], np.int32))
