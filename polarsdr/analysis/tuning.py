"""Searches the variants for those that lose little against the full list, on the same noise."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.analysis.sweep.axes import parse_decoders
from polarsdr.analysis.sweep.comparison import paired_loss
from polarsdr.analysis.sweep.task import Experiment
from polarsdr.code.embedding import mother_of

COSTS = {"time": "decode_us", "operations": "llr_updates", "sorts": "sorts"}
_STEP_DB = 0.25  # down to the second point, which gives the curve's slope
_MOST_KEPT_BYTES = 1 << 27
_TIMED_CHUNKS = 8
Frames = tuple[NDArray[np.uint8], NDArray[np.float32]]


@dataclass
class _Baseline:
    frames: int = 0
    chunks: int = 0
    errors: int = 0


class Tuner:
    """It screens on the frames that SC loses, and then checks its choices on all frames."""

    def __init__(
        self, experiment: Experiment, ebn0_db: float, tell: Callable[[str], None] = lambda _: None
    ) -> None:
        self._experiment, self._ebn0_db, self._tell = experiment, ebn0_db, tell
        self._full = f"fast-sscl:list_size={experiment.list_size}"
        self._has_crc = len(mother_of(experiment.code).checks) > 0

    def tune(self, loss_db: float, cost: str, min_errors: int, max_frames: int) -> dict[str, Any]:
        hard, full_wrong = self._measure_baseline(min_errors, max_frames)
        self._slope = self._measure_slope(min_errors)
        names = [self._full]
        for ladder in self._ladders():
            self._tell(f"trying {ladder[0].partition(':')[0]}")
            names += self._cheapest(ladder, hard, full_wrong, loss_db)
        if self._has_crc and self._experiment.list_size > 1:
            names += [
                f"adaptive:inner={name.replace(':', ',')}"
                for name in names
                if name[:3] not in ("sc", "sc-")
            ]
        costs = sorted(map(self._cost, dict.fromkeys(names)), key=lambda each: each[COSTS[cost]])
        # Those that cost more than the full list are of no use.
        costs = costs[: [each["decoder"] for each in costs].index(self._full) + 1]
        losses = self._losses([each["decoder"] for each in costs])
        choices = [each | loss for each, loss in zip(costs, losses, strict=True)]
        base = self._base
        return {
            "code": repr(self._experiment.code),
            "ebn0": self._ebn0_db,
            "baseline": self._full,
            "frames": base.frames,
            "frame_errors": base.errors,
            "choices": [each for each in choices if each["loss_db"] <= loss_db],
        }

    def _wrong(self, name: str, frames: Frames) -> NDArray[np.bool_]:
        decoder = self._experiment.warm_decoder(parse_decoders(name)[0], self._ebn0_db)
        result = decoder.decode(frames[1])
        return (result.bits != frames[0]).any(axis=1) | ~result.crc_ok

    def _measure_baseline(
        self, min_errors: int, max_frames: int
    ) -> tuple[Frames, NDArray[np.bool_]]:
        self._base, self._full_wrong = _Baseline(), []
        base, kept, size = self._base, [], 0
        while base.errors < min_errors and base.frames < max_frames:
            sent, llrs = frames = self._experiment.chunk(self._ebn0_db, base.chunks)
            self._full_wrong.append(np.flatnonzero(wrong := self._wrong(self._full, frames)))
            base.chunks, base.frames = base.chunks + 1, base.frames + len(sent)
            base.errors += int(wrong.sum())
            self._tell(f"the full list: {base.errors} errors in {base.frames:,} frames")
            if size < _MOST_KEPT_BYTES:
                is_hard = self._wrong("sc", frames) | wrong
                kept.append((sent[is_hard], llrs[is_hard], wrong[is_hard]))
                size += kept[-1][1].nbytes
        if base.errors < min(min_errors, 20):
            raise ValueError(
                f"the full list made only {base.errors} errors in {base.frames:,} frames: lower "
                "--ebn0, or raise --max-frames"
            )
        sent, llrs, wrong = map(np.concatenate, zip(*kept, strict=True))
        return (sent, llrs), wrong

    def _measure_slope(self, min_errors: int) -> float:
        lower, errors, chunks = self._ebn0_db - _STEP_DB, 0, 0
        while errors < 2 * min_errors and chunks < self._base.chunks:
            frames = self._experiment.chunk(lower, chunks, noise_of=self._ebn0_db)
            errors, chunks = errors + int(self._wrong(self._full, frames).sum()), chunks + 1
        rise = errors / chunks / (self._base.errors / self._base.chunks)
        if rise < 1.03:
            raise ValueError(f"at {self._ebn0_db:g} dB nearly every frame fails: raise --ebn0")
        return math.log(rise) / _STEP_DB

    def _ladders(self) -> Iterator[list[str]]:
        """Each runs from the cheapest setting to the most careful."""
        longest, unfrozen = (
            self._experiment.list_size,
            len(mother_of(self._experiment.code).unfrozen),
        )

        def ladder(start: str, values: Sequence[object]) -> list[str]:
            return [f"{start}={value},list_size={longest}" for value in values]

        omegas = [
            *sorted({max(round(unfrozen * share), 1) for share in (0.1, 0.2, 0.3, 0.47, 0.7)}),
            "none",
        ]
        sizes = [size for size in (2, 4, 8, 16, 32, 64) if size < longest]
        yield ["sc", *(f"fast-sscl:list_size={size}" for size in sizes)]
        if self._has_crc:
            yield [f"sc-flip:attempts={attempts}" for attempts in (4, 16, 64)]
        if longest == 1:
            return
        yield ladder("fast-sscl:max_flips", (1, 2, 3))
        yield ladder("pss-ss:depth", (1, 2, 3, 4))
        yield ladder("pss-ds:theta", (10, 14, 18, 22, 28, 36))
        yield ladder("sr-scl:omega", omegas)
        yield ladder("esr-scl:omega", omegas)
        yield ladder("ca-sr-scl:split_gap", (1, 2, 3, 4, 6, 9))
        yield ladder("prune-delta:delta", (4, 6, 7, 8, 9, 10, 12, 14, 18))
        yield ladder("prune-dynamic:ptol", ("1e-2", "1e-3", "1e-4", "1e-5"))

    def _cheapest(
        self, ladder: list[str], hard: Frames, full_wrong: NDArray[np.bool_], loss_db: float
    ) -> list[str]:
        """By halving. After a close call, the next one comes too."""
        low, high, errors = 0, len(ladder), int(full_wrong.sum())
        while low < high:
            middle = (low + high) // 2
            found = int(self._wrong(ladder[middle], hard).sum())
            excess = math.log(max(found, 1) / max(errors, 1)) / self._slope - loss_db
            low, high = (middle + 1, high) if excess > 0 else (low, middle)
            if excess <= 0:
                count = 1 + (excess > -0.2 * loss_db)
        return ladder[low : low + count] if low < len(ladder) else []

    def _cost(self, name: str) -> dict[str, Any]:
        self._tell(f"timing {name}")
        decoder = self._experiment.warm_decoder(parse_decoders(name)[0], self._ebn0_db)
        llrs = np.vstack(
            [self._experiment.chunk(self._ebn0_db, i)[1] for i in range(_TIMED_CHUNKS)]
        )
        times = []
        for _ in range(5):
            start = time.thread_time()
            stats = decoder.decode(llrs).stats
            times.append(time.thread_time() - start)
        work = {key: float(stats[key].mean()) for key in ("llr_updates", "sorts")}
        return {"decoder": name, "decode_us": 1e6 * min(times) / len(llrs)} | work

    def _losses(self, names: list[str]) -> list[dict[str, float]]:
        counts = np.zeros((len(names), 2), np.int64)
        for index, full_wrong in enumerate(self._full_wrong):
            self._tell(f"checking {len(names)} choices: {index / self._base.chunks:.0%}")
            frames = self._experiment.chunk(self._ebn0_db, index)
            for row, name in zip(counts, names, strict=True):
                if name != self._full:
                    wrong = self._wrong(name, frames)
                    both = int(wrong[full_wrong].sum())
                    row += int(wrong.sum()) - both, len(full_wrong) - both
        keys = "loss_db", "loss_db_low", "loss_db_high"
        return [
            dict(zip(keys, paired_loss(self._base.errors, lost, won, self._slope), strict=True))
            | {"frames_lost": lost, "frames_won": won}
            for lost, won in counts.tolist()
        ]
