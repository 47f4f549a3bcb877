"""Searches for decoders that lose little against the full list, on the same noise."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.analysis.sweep.axes import DecoderChoice, parse_decoders
from polarsdr.analysis.sweep.comparison import Estimate, log_ratio, loss_from_ratio
from polarsdr.analysis.sweep.experiment import Experiment, Frames
from polarsdr.analysis.sweep.intervals import Z_95
from polarsdr.code.embedding import mother_of

COSTS = {
    "time": "decode_us",
    "operations": "llr_updates",
    "sorts": "sorts",
    "copies": "copies",
    "time_steps": "time_steps",
}
_STEP_DB = 0.25  # down to the second point, which gives the curve's slope
_LEAST_RISE = 1.03  # of the errors over that step
_MOST_KEPT_BYTES = 1 << 27
_TIMED_CHUNKS, _TIMINGS = 8, 5
_CLOSE_CALL = 0.8  # of the limit: the check on all frames may still overturn it
_LLR_BITS, _MOST_METRIC_BITS = range(3, 13), 16
_WHOLE_BITS = range(3, 8)  # of an LLR, with its sign: the best is about 5 at rate ½
_WIDTHS_LISTED = 2


class Tuner:
    """It screens on the frames that SC loses, and then checks its choices on all frames.

    A choice passes if the upper end of its loss's 95% interval is within the limit, so that it
    holds on other noise too.
    """

    def __init__(
        self,
        experiment: Experiment,
        ebn0_db: float,
        loss_db: float,
        tell: Callable[[str], None] = lambda _: None,
    ) -> None:
        self._experiment, self._ebn0_db, self._limit_db = experiment, ebn0_db, loss_db
        self._tell = tell
        self._full = DecoderChoice("fast-sscl").changed(list_size=experiment.list_size)
        self._has_crc = len(mother_of(experiment.code).checks) > 0
        self._decoder = lru_cache(128)(lambda choice: experiment.decoder(choice, ebn0_db))

    def prepare(self, choices: Sequence[DecoderChoice]) -> None:
        """Build these decoders, so that a wrong keyword shows before any work."""
        for choice in choices:
            self._decoder(choice)

    def measure_baseline(self, min_errors: int, max_frames: int) -> dict[str, Any]:
        """Call it before any search."""
        self._full_wrong: list[NDArray[np.intp]] = []  # in each chunk
        self._errors, frames, kept, size = 0, 0, [], 0
        while self._errors < min_errors and frames < max_frames:
            sent, llrs = chunk = self._experiment.chunk(self._ebn0_db, len(self._full_wrong))
            self._full_wrong.append(np.flatnonzero(wrong := self._wrong(self._full, chunk)))
            self._errors, frames = self._errors + int(wrong.sum()), frames + len(sent)
            self._tell(f"the full list: {self._errors} errors in {frames:,} frames")
            if size < _MOST_KEPT_BYTES:
                is_hard = self._wrong(DecoderChoice("sc"), chunk) | wrong
                kept.append((sent[is_hard], llrs[is_hard], wrong[is_hard]))
                size += kept[-1][1].nbytes
        if self._errors < min(min_errors, 20):
            raise ValueError(
                f"the full list made only {self._errors} errors in {frames:,} frames: lower "
                "--ebn0, or raise --max-frames"
            )
        sent, llrs, self._hard_wrong = map(np.concatenate, zip(*kept, strict=True))
        self._hard, self._slope = (sent, llrs), self._measure_slope(min_errors)
        return {
            "code": repr(self._experiment.code),
            "ebn0": self._ebn0_db,
            "baseline": str(self._full),
            "frames": frames,
            "frame_errors": self._errors,
        }

    def search_variants(self, cost: str) -> list[dict[str, Any]]:
        """The built-in variants that pass and cost no more than the full list, cheapest first."""
        choices = [self._full]
        for ladder in self._ladders():
            choices += self._cheapest(parse_decoders(ladder))
        if self._has_crc and self._experiment.list_size > 1:
            choices += [
                DecoderChoice("adaptive", each.parameters).changed(inner=each.variant)
                for each in choices
                if each.variant not in ("sc", "sc-flip")
            ]
        costs = {choice: self._cost(choice) for choice in dict.fromkeys(choices)}
        most = costs[self._full][COSTS[cost]]
        return self._ranked({key: at for key, at in costs.items() if at[COSTS[cost]] <= most}, cost)

    def search_among(self, choices: Sequence[DecoderChoice], cost: str) -> list[dict[str, Any]]:
        """Those of `choices` that pass, and the full list, cheapest first."""
        passing = [each for each in choices if self._screened_db(each) <= self._limit_db]
        return self._ranked({each: self._cost(each) for each in [*passing, self._full]}, cost)

    def search_widths(self, choice: DecoderChoice) -> list[dict[str, Any]]:
        """The narrowest LLRs that pass and the next wider, each with its narrowest metrics."""
        found: list[dict[str, Any]] = []
        for llr_bits in _LLR_BITS:
            wide = choice.changed(llr_bits=llr_bits, metric_bits=_MOST_METRIC_BITS)
            fractions = [llr_bits - whole for whole in _WHOLE_BITS if llr_bits - whole >= -1]
            losses = {
                bits: self._screened_db(wide.changed(fraction_bits=bits)) for bits in fractions
            }
            if min(losses.values()) > self._limit_db:
                continue
            wide = wide.changed(fraction_bits=min(losses, key=losses.__getitem__))
            ladder = [wide.changed(metric_bits=bits) for bits in range(3, _MOST_METRIC_BITS + 1)]
            # Rounding also loses frames that SC decodes, which the screen does not see.
            for each in ladder[self._first_passing(ladder)[0] :][:3]:
                if passed := self._ranked({each: self._cost(each)}, "time"):
                    found += passed
                    break
            if len(found) == _WIDTHS_LISTED:
                break
        return found

    def _wrong(self, choice: DecoderChoice, frames: Frames) -> NDArray[np.bool_]:
        result = self._decoder(choice).decode(frames[1], sent=frames[0])
        return (result.bits != frames[0]).any(axis=1) | ~result.crc_ok

    def _measure_slope(self, min_errors: int) -> Estimate:
        lower, errors, chunks = self._ebn0_db - _STEP_DB, 0, 0
        while errors < 2 * min_errors and chunks < len(self._full_wrong):
            frames = self._experiment.chunk(lower, chunks, noise_of=self._ebn0_db)
            errors, chunks = errors + int(self._wrong(self._full, frames).sum()), chunks + 1
        rise = errors / chunks / (self._errors / len(self._full_wrong))
        if rise < _LEAST_RISE:
            raise ValueError(f"at {self._ebn0_db:g} dB nearly every frame fails: raise --ebn0")
        # The two points share the noise of the first chunks, and so those chunks' errors.
        shared = chunks / len(self._full_wrong)
        variance = max(1 / errors + 1 / self._errors - 2 * shared / errors, 0)
        return Estimate(math.log(rise) / _STEP_DB, math.sqrt(variance) / _STEP_DB)

    def _ladders(self) -> Iterator[str]:
        """Each runs from the cheapest setting to the most careful."""
        longest = self._experiment.list_size
        unfrozen = len(mother_of(self._experiment.code).unfrozen)

        def ladder(start: str, values: Sequence[object]) -> str:
            return f"{start}={'/'.join(map(str, values))},list_size={longest}"

        omegas = sorted({max(round(unfrozen * share), 1) for share in (0.1, 0.2, 0.3, 0.47, 0.7)})
        yield "sc"
        if sizes := [str(size) for size in (2, 4, 8, 16, 32, 64) if size < longest]:
            yield f"fast-sscl:list_size={'/'.join(sizes)}"
        if self._has_crc:
            yield "sc-flip:attempts=4/16/64"
        if longest == 1:
            return
        yield ladder("fast-sscl:max_flips", (1, 2, 3))
        yield ladder("pss-ss:depth", (1, 2, 3, 4))
        yield ladder("pss-ds:theta", (10, 14, 18, 22, 28, 36))
        yield ladder("sr-scl:omega", [*omegas, "none"])
        yield ladder("esr-scl:omega", [*omegas, "none"])
        yield ladder("ca-sr-scl:split_gap", (1, 2, 3, 4, 6, 9))
        for gate in ("sr-scl:omega=none,", "esr-scl:", "ca-sr-scl:split_gap=9,"):
            yield ladder(f"{gate}margin", (1, 2, 3, 4, 6, 8))
        yield ladder("prune-delta:delta", (4, 6, 7, 8, 9, 10, 12, 14, 18))
        yield ladder("prune-dynamic:ptol", ("1e-2", "1e-3", "1e-4", "1e-5"))

    def _cheapest(self, ladder: list[DecoderChoice]) -> list[DecoderChoice]:
        """After a close call, the next one comes too."""
        first, loss_db = self._first_passing(ladder)
        return ladder[first : first + (2 if loss_db > _CLOSE_CALL * self._limit_db else 1)]

    def _first_passing(self, ladder: list[DecoderChoice]) -> tuple[int, float]:
        """By halving: the index of the first that passes the screen, and its loss."""
        low, high, passed_db = 0, len(ladder), math.inf
        while low < high:
            middle = (low + high) // 2
            if (loss_db := self._screened_db(ladder[middle])) > self._limit_db:
                low = middle + 1
            else:
                high, passed_db = middle, loss_db
        return low, passed_db

    def _screened_db(self, choice: DecoderChoice) -> float:
        """The upper end of the loss's interval, if all frames are like those that were kept."""
        self._tell(f"trying {choice}")
        wrong, theirs = self._wrong(choice, self._hard), self._hard_wrong
        scale = self._errors / max(int(theirs.sum()), 1)
        loss = self._loss(scale * (wrong & ~theirs).sum(), scale * (theirs & ~wrong).sum())
        return loss.value + Z_95 * loss.deviation

    def _loss(self, lost: float, won: float) -> Estimate:
        return loss_from_ratio(log_ratio(self._errors, lost, won), self._slope)

    def _cost(self, choice: DecoderChoice) -> dict[str, Any]:
        self._tell(f"timing {choice}")
        chunks = [self._experiment.chunk(self._ebn0_db, i) for i in range(_TIMED_CHUNKS)]
        sent, llrs = map(np.vstack, zip(*chunks, strict=True))
        times = []
        for _ in range(_TIMINGS):
            start = time.thread_time()
            stats = self._decoder(choice).decode(llrs, sent=sent).stats
            times.append(time.thread_time() - start)
        work = {key: float(stats[key].mean()) for key in COSTS.values() if key in stats}
        return {"decoder": str(choice), "decode_us": 1e6 * min(times) / len(llrs)} | work

    def _ranked(
        self, costs: dict[DecoderChoice, dict[str, Any]], cost: str
    ) -> list[dict[str, Any]]:
        """Those that pass on all frames, with their losses."""
        counts = {choice: np.zeros(2, np.int64) for choice in costs}
        for index, full_wrong in enumerate(self._full_wrong):
            self._tell(f"checking {len(costs)} on all frames: {index / len(self._full_wrong):.0%}")
            frames = self._experiment.chunk(self._ebn0_db, index)
            for choice in costs.keys() - {self._full}:
                wrong = self._wrong(choice, frames)
                both = int(wrong[full_wrong].sum())
                counts[choice] += int(wrong.sum()) - both, len(full_wrong) - both
        rows = []
        for choice, row in costs.items():
            lost, won = counts[choice].tolist()
            loss = Estimate(0.0, 0.0) if choice == self._full else self._loss(lost, won)
            rows.append(row | loss.interval("loss_db") | {"frames_lost": lost, "frames_won": won})
        passing = [row for row in rows if row["loss_db_high"] <= self._limit_db]
        return sorted(passing, key=lambda row: row[COSTS[cost]])
