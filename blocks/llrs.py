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

_MIN_WINDOW_FRAMES = 4  # so that no one frame settles the estimate
_CONSTANT_SHARE = 0.99  # of a frame's samples that must be equal for a warning
# The hint about the code needs so many failures for each good frame, and a few more.
_FAILURES_PER_PASS, _MIN_FAILURES = 100, 3


class LlrScaler:
    """Estimates gain and noise over about `window` samples of the frames that it is shown."""

    def __init__(self, n: int, window: int = 16384) -> None:
        window = max(checks.integer("window", window, 1, 10**12), _MIN_WINDOW_FRAMES * n)
        self.estimator = load("blocks.scaling.llr_estimator").Estimator(window)

    def __call__(
        self, samples: NDArray[np.float32], starts: NDArray[np.int64], arrival: NDArray[np.float64]
    ) -> SoftFrames:
        """Frames of LLRs, from (frames, n) samples and each frame's first index and arrival."""
        samples = np.ascontiguousarray(samples, np.float32)
        rows, llrs = blank_rows(len(samples)), np.empty(samples.shape, np.float32)
        self.estimator.scale(samples, starts, llrs, rows)
        return SoftFrames(rows, arrival, llrs)


class Llrs(Block):
    """Cuts soft BPSK samples into frames, and scales them to LLRs. Of IQ, it takes the I.

    A frame starts wherever the sample index is a multiple of `n`. Gain and noise are estimated from
    the second and fourth moments of about `window` samples, and of four frames at least. The
    estimate of Es/N0 is noisy below −10 dB, and limited to −20 to 50 dB. Only variants with
    thresholds or exact arithmetic depend on it.
    """

    takes, gives = Samples, SoftFrames
    hints_early = True

    def __init__(self, code: Code, window: int = 16384) -> None:
        self._n = code.n
        estimator = LlrScaler(code.n, window).estimator
        self._cutter = load("blocks.scaling.llr_estimator").Cutter(estimator, code.n)
        self._has_new_frame = False  # not yet checked for being constant
        self._lengths: dict[int, int] = {}  # from tags, by the index at which a frame starts

    def process(self, batch: Samples) -> Iterator[SoftFrames]:
        if self._lengths and batch.gap:
            self._lengths.clear()
        if batch.tags:
            self._lengths.update(tag for tag in batch.tags if batch.index <= tag[0] < batch.end)
        if (frames := self._cutter.cut(batch)) is not None:
            self._has_new_frame = not self._lengths
            yield self._with_lengths(frames) if self._lengths else frames

    def tick(self) -> None:
        has_new_frame, self._has_new_frame, frame = self._has_new_frame, False, self._cutter.newest
        # The median, since a click or two do not make a signal.
        if has_new_frame and np.mean(frame == np.sort(frame)[self._n // 2]) > _CONSTANT_SHARE:
            message = "the samples are constant, as from silence or DC: check the sender"
            self.context.warn(message, "constant")

    def flush(self) -> tuple[()]:
        self.tick()
        return ()

    def counts(self) -> dict[str, Any]:
        cutter = self._cutter
        return {"samples_unused": cutter.unused + cutter.held, "frames_cut": cutter.cut_short}

    def hints(self, summary: dict[str, Any]) -> Iterator[str]:
        failed = summary["frames_failed"] - summary.get("frames_constant", 0)
        if summary["samples"] and not summary["frames"]:
            yield f"Samples came, but no whole frame of {self._n}."
        elif failed > _FAILURES_PER_PASS * summary["frames_ok"] + _MIN_FAILURES:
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
