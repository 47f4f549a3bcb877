"""One decoder at one level: its running sums, its stopping rule and its statistics."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.analysis.sweep.intervals import wilson_interval
from polarsdr.analysis.sweep.task import COUNTER_NAMES, FRAME_ERRORS, FRAMES, PAIRED_SUMS, SUMS


@dataclass(frozen=True)
class StopRule:
    """A point ends with the chunk that brings it `min_errors`, or at exactly `max_frames`."""

    min_errors: int
    max_frames: int
    chunk_frames: int

    def is_met(self, sums: NDArray[np.float64]) -> Any:
        """Return whether a point with these (..., SUMS) sums has ended, for each leading index."""
        frames, errors = sums[..., FRAMES], sums[..., FRAME_ERRORS]
        whole = frames % self.chunk_frames == 0
        return (frames >= self.max_frames) | (whole & (errors >= self.min_errors))


@dataclass
class SweepPoint:
    """The sums of one decoder at one level, in the order of `SUMS`."""

    decoder: str
    level: float
    sums: NDArray[np.float64] = field(default_factory=lambda: np.zeros(len(SUMS)))
    digest: str | None = None  # what the decoder's name does not tell, such as its file's text
    design: dict[str, Any] | None = None  # the code, if it is designed for this point

    @property
    def frames(self) -> int:
        """The number of frames decoded so far."""
        return int(self.sums[FRAMES])

    @property
    def frame_errors(self) -> int:
        """The number of frames with a wrong payload or a failed CRC."""
        return int(self.sums[FRAME_ERRORS])

    def add(self, chunks: NDArray[np.float64], stop_rule: StopRule) -> None:
        """Add (chunks, SUMS) sums in order, up to the chunk with which the point ends."""
        running = np.cumsum([self.sums, *chunks], axis=0)
        met = stop_rule.is_met(running)
        self.sums = running[met.argmax() if met.any() else -1].copy()

    def expected_frames(self, stop_rule: StopRule) -> int:
        """Estimate how many frames the point will have when it ends."""
        if stop_rule.is_met(self.sums):
            return self.frames
        guess = math.ceil(self.frames * stop_rule.min_errors / max(1, self.frame_errors))
        return min(stop_rule.max_frames, max(guess, self.frames + 1))

    def decode_us(self) -> float:
        """Return the decoder's mean CPU time per frame, in µs."""
        return 1e6 * float(self.sums[SUMS.index("decode_seconds")]) / self.frames

    def statistics(self, about: dict[str, Any]) -> dict[str, Any]:
        """Return the counts, the rates with their 95% intervals, and each counter's mean.

        All are repeatable. A counter is None if a user's decoder does not keep it. `ml_bound` is
        the rate of errors whose word is likelier than the sent one, which maximum likelihood makes
        too.
        """
        sums = dict(zip(SUMS, self.sums.tolist(), strict=True))
        payload_bits, axis = about["k"], about["axis"]
        place: dict[str, Any] = {"ebn0": None, axis: self.level, "level": self.level}
        if axis == "esn0":
            place["ebn0"] = round(self.level - about["esn0_shift_db"], 6)
        paired: dict[str, float] = {}
        if about["baseline"]:
            paired = {name: int(sums[name]) for name in PAIRED_SUMS}
            low, high = wilson_interval(sums["frames_lost"], max(sums["judged_frames"], 1))
            paired |= {"lost_fer_low": low, "lost_fer_high": high}
        bits, bit_errors = self.frames * payload_bits, int(sums["bit_errors"])
        # Wrong bits come in bursts, a frame at a time; each burst counts as one trial.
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
