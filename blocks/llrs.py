"""Soft samples of codewords back to back, to frames of LLRs."""

from collections.abc import Iterator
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
        self._estimator = load("stream.llr_estimator").Estimator(window)

    def __call__(
        self, samples: NDArray[np.float32], starts: NDArray[np.int64], arrival: NDArray[np.float64]
    ) -> SoftFrames:
        """From (frames, n) samples, and each frame's first index and arrival."""
        samples = np.ascontiguousarray(samples, np.float32)
        rows, llrs = blank_rows(len(samples)), np.empty(samples.shape, np.float32)
        self._estimator.scale(samples, starts, llrs, rows)
        return SoftFrames(rows, arrival, llrs)


class Llrs(Block):
    """A frame starts wherever the sample index is a multiple of `n`. Of IQ, it takes the I."""

    takes, gives = Samples, SoftFrames
    hints_early = True

    def __init__(self, code: Code, window: int = 16384) -> None:
        self._n = code.n
        self._scaler = LlrScaler(code.n, window)
        self._partial = np.empty(code.n, np.float32)
        self._held = self._unused = 0
        self._expected = 0
        self._newest: NDArray | None = None  # a frame that has not been checked for variety

    def process(self, batch: Samples) -> Iterator[SoftFrames]:
        n, data = self._n, batch.data.real
        if batch.gap or batch.index != self._expected:
            self._unused, self._held = self._unused + self._held, 0
        self._expected = batch.index + len(data)
        if self._held:
            data = np.concatenate([self._partial[: self._held], data])
        first = batch.index - self._held
        skipped = min(-first % n, len(data))  # the rest of a frame whose start never came
        self._unused += skipped
        count, self._held = divmod(len(data) - skipped, n)
        if self._held:
            self._partial[: self._held] = data[-self._held :]
        if count:
            start, end = first + skipped, first + skipped + count * n
            frames = (
                data[skipped : skipped + count * n] if skipped or self._held else data
            ).reshape(count, n)
            self._newest = frames
            if count == 1 and end == self._expected and not batch.messages:
                arrival = np.array((batch.arrival,))
            else:
                arrival = batch.arrival_of(np.arange(start + n - 1, end, n))
            yield self._scaler(frames, np.arange(start, end, n), arrival)

    def tick(self) -> None:
        frames, self._newest = self._newest, None
        # The median, since a click or two do not make a signal.
        if frames is not None and np.mean(frames[-1] == np.sort(frames[-1])[self._n // 2]) > 0.99:
            self.context.warn(
                "the samples are constant, as from silence or DC. Unless the sender means to send "
                "nothing but zeros, check it: a constant level passes as a frame of zeros"
            )

    def flush(self) -> tuple[()]:
        self.tick()
        return ()

    def counts(self) -> dict[str, Any]:
        return {"samples_unused": self._unused + self._held}

    def hints(self, summary: dict[str, Any]) -> Iterator[str]:
        if summary["samples"] and not summary["frames"]:
            yield f"Samples came, but no whole frame of {self._n}."
        elif summary["frames_failed"] > 100 * summary["frames_ok"] + 3:
            esn0_db = summary["mean"]["esn0_db"]
            level = "silence or NaN" if esn0_db is None else f"an Es/N0 of {esn0_db:.1f} dB"
            yield (
                f"Nearly every CRC failed, at {level}. Check that both ends use the same code "
                "(--n, --k, --crc), that bit 0 is sent as +1, and the sample type."
            )
