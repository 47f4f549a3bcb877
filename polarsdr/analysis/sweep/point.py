"""One decoder at one level: its running sums, when it has enough, and its figures."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.analysis.sweep.intervals import wilson_interval
from polarsdr.analysis.sweep.task import ADDED_SUMS, COUNTER_NAMES, FRAME_ERRORS, FRAMES, SUMS


@dataclass(frozen=True)
class Goal:
    """A point ends with the chunk that brings it `min_errors`, or at exactly `max_frames`."""

    min_errors: int
    max_frames: int
    chunk_frames: int

    def met(self, sums: NDArray[np.float64]) -> Any:
        frames, errors = sums[..., FRAMES], sums[..., FRAME_ERRORS]
        whole = frames % self.chunk_frames == 0
        return (frames >= self.max_frames) | (whole & (errors >= self.min_errors))


@dataclass
class Point:
    decoder: str
    level: float
    sums: NDArray[np.float64] = field(default_factory=lambda: np.zeros(len(SUMS)))
    digest: str | None = None  # what the decoder's name does not tell, such as its file's text
    design: dict[str, Any] | None = None  # the code, if it is designed for this point

    @property
    def frames(self) -> int:
        return int(self.sums[FRAMES])

    @property
    def frame_errors(self) -> int:
        return int(self.sums[FRAME_ERRORS])

    def add(self, chunks: NDArray[np.float64], goal: Goal) -> None:
        """Add the next chunks' sums one by one, and ignore those after the goal is met."""
        running = np.cumsum([self.sums, *chunks], axis=0)
        met = goal.met(running)
        self.sums = running[met.argmax() if met.any() else -1].copy()

    def expected_frames(self, goal: Goal) -> int:
        """A guess at the frames that the point will have at its end."""
        if goal.met(self.sums):
            return self.frames
        guess = math.ceil(self.frames * goal.min_errors / max(1, self.frame_errors))
        return min(goal.max_frames, max(guess, self.frames + 1))

    def decode_us(self) -> float:
        return 1e6 * float(self.sums[SUMS.index("decode_seconds")]) / self.frames

    def figures(self, about: dict[str, Any]) -> dict[str, Any]:
        """Counts, rates with their 95% intervals, and each counter's mean. All are repeatable.

        A counter is None if a user's decoder does not keep it.
        """
        sums = dict(zip(SUMS, self.sums.tolist(), strict=True))
        payload_bits, axis = about["k"], about["axis"]
        place: dict[str, Any] = {"ebn0": None, axis: self.level, "level": self.level}
        if axis == "esn0":
            place["ebn0"] = round(self.level - about["esn0_shift_db"], 6)
        paired = {name: int(sums[name]) for name in ADDED_SUMS[2:]} if about["baseline"] else {}
        if paired:
            low, high = wilson_interval(sums["frames_lost"], max(sums["judged_frames"], 1))
            paired |= {"lost_fer_low": low, "lost_fer_high": high}  # type: ignore[dict-item]
        bits, bit_errors = self.frames * payload_bits, int(sums["bit_errors"])
        # Wrong bits come in bursts, a frame at a time; each burst is one piece of evidence.
        burst = sums["squared_bit_errors"] / bit_errors if bit_errors else payload_bits
        fer_low, fer_high = wilson_interval(self.frame_errors, self.frames)
        ber_low, ber_high = wilson_interval(bit_errors / burst, bits / burst)
        return {
            "decoder": self.decoder,
            **place,
            "frames": self.frames,
            "frame_errors": self.frame_errors,
            "undetected_errors": int(sums["undetected_errors"]),
            "bit_errors": bit_errors,
            "fer": self.frame_errors / self.frames,
            "fer_low": fer_low,
            "fer_high": fer_high,
            "ber": bit_errors / bits,
            "ber_low": ber_low,
            "ber_high": ber_high,
            **{
                name: None if math.isnan(sums[name]) else sums[name] / self.frames
                for name in COUNTER_NAMES
            },
            "undetected_fer": sums["undetected_errors"] / self.frames,
            "ml_bound": sums["ml_errors"] / max(sums["judged_frames"], 1),
            **paired,
        }
