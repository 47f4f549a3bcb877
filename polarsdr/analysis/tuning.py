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
_SLOPE_STEP_DB = 0.25  # down to the second point, which gives the curve's slope
_MIN_ERROR_RATIO = 1.03  # over that step; below it, the curve is too flat to give a slope
_MIN_BASELINE_ERRORS = 20  # with fewer, no loss can be estimated
_MAX_SCREEN_BYTES = 1 << 27  # of LLRs kept for screening; trades memory against its accuracy
_TIMED_CHUNKS, _TIMINGS = 8, 5  # a decoder's time is the best of so many runs on so many chunks
_MARGINAL_SHARE = 0.8  # of the allowed loss; above it, the check on all frames may still fail
_LLR_BITS, _MAX_METRIC_BITS = range(3, 13), 16
_INTEGER_BITS = range(3, 8)  # of an LLR, with its sign: the best is about 5 at rate ½
_METRIC_WIDTHS_TRIED = 3  # on all frames, from the narrowest that passes the screen
_WIDTHS_LISTED = 2


class DecoderSearch:
    """Finds decoders that lose at most `loss_db` against the full list at `ebn0_db`.

    Candidates are screened on the frames that SC loses, and the survivors are checked on all
    frames. One passes if the upper end of its loss's 95% interval is within the limit, so that the
    result holds on other noise too.
    """

    def __init__(
        self,
        experiment: Experiment,
        ebn0_db: float,
        loss_db: float,
        report_progress: Callable[[str], None] = lambda _: None,
    ) -> None:
        self._experiment, self._ebn0_db, self._limit_db = experiment, ebn0_db, loss_db
        self._report_progress = report_progress
        self._baseline = DecoderChoice("fast-sscl").changed(list_size=experiment.list_size)
        self._has_crc = len(mother_of(experiment.code).checks) > 0
        self._decoder = lru_cache(128)(lambda choice: experiment.decoder(choice, ebn0_db))

    def prepare(self, choices: Sequence[DecoderChoice]) -> None:
        """Build these decoders, so that a wrong keyword shows before any work."""
        for choice in choices:
            self._decoder(choice)

    def measure_baseline(self, min_errors: int, max_frames: int) -> dict[str, Any]:
        """Measure the full list's errors and slope, and return its counts. Searches need this."""
        self._baseline_errors: list[NDArray[np.intp]] = []  # in each chunk
        self._errors, frames, kept, size = 0, 0, [], 0
        while self._errors < min_errors and frames < max_frames:
            sent, llrs = chunk = self._experiment.chunk(self._ebn0_db, len(self._baseline_errors))
            self._baseline_errors.append(
                np.flatnonzero(wrong := self._frame_errors(self._baseline, chunk))
            )
            self._errors, frames = self._errors + int(wrong.sum()), frames + len(sent)
            self._report_progress(f"the full list: {self._errors} errors in {frames:,} frames")
            if size < _MAX_SCREEN_BYTES:
                is_hard = self._frame_errors(DecoderChoice("sc"), chunk) | wrong
                kept.append((sent[is_hard], llrs[is_hard], wrong[is_hard]))
                size += kept[-1][1].nbytes
        if self._errors < min(min_errors, _MIN_BASELINE_ERRORS):
            raise ValueError(
                f"the full list made only {self._errors} errors in {frames:,} frames: lower "
                "--ebn0, or raise --max-frames"
            )
        sent, llrs, self._screen_baseline_errors = map(np.concatenate, zip(*kept, strict=True))
        self._screen_frames, self._slope = (sent, llrs), self._measure_slope(min_errors)
        return {
            "code": repr(self._experiment.code),
            "ebn0": self._ebn0_db,
            "baseline": str(self._baseline),
            "frames": frames,
            "frame_errors": self._errors,
        }

    def search_variants(self, cost: str) -> list[dict[str, Any]]:
        """Return the built-in variants that pass and cost at most the full list, cheapest first."""
        choices = [self._baseline]
        for settings in self._parameter_ranges():
            choices += self._cheapest(parse_decoders(settings))
        if self._has_crc and self._experiment.list_size > 1:
            choices += [
                DecoderChoice("adaptive", each.parameters).changed(inner=each.variant)
                for each in choices
                if each.variant not in ("sc", "sc-flip")
            ]
        costs = {choice: self._cost(choice) for choice in dict.fromkeys(choices)}
        most = costs[self._baseline][COSTS[cost]]
        return self._verify_and_rank(
            {key: at for key, at in costs.items() if at[COSTS[cost]] <= most}, cost
        )

    def search_among(self, choices: Sequence[DecoderChoice], cost: str) -> list[dict[str, Any]]:
        """Return the `choices` that pass, and the full list, cheapest first."""
        passing = [each for each in choices if self._screened_loss_db(each) <= self._limit_db]
        return self._verify_and_rank(
            {each: self._cost(each) for each in [*passing, self._baseline]}, cost
        )

    def search_widths(self, choice: DecoderChoice) -> list[dict[str, Any]]:
        """Return the two narrowest LLR widths that pass, each with its narrowest path metrics."""
        found: list[dict[str, Any]] = []
        for llr_bits in _LLR_BITS:
            wide = choice.changed(llr_bits=llr_bits, metric_bits=_MAX_METRIC_BITS)
            fractions = [llr_bits - whole for whole in _INTEGER_BITS if llr_bits - whole >= -1]
            losses = {
                bits: self._screened_loss_db(wide.changed(fraction_bits=bits)) for bits in fractions
            }
            if min(losses.values()) > self._limit_db:
                continue
            wide = wide.changed(fraction_bits=min(losses, key=losses.__getitem__))
            settings = [wide.changed(metric_bits=bits) for bits in range(3, _MAX_METRIC_BITS + 1)]
            # Rounding also loses frames that SC decodes, which the screen does not see.
            first, _ = self._first_passing(settings)
            for each in settings[first : first + _METRIC_WIDTHS_TRIED]:
                if passed := self._verify_and_rank({each: self._cost(each)}, "time"):
                    found += passed
                    break
            if len(found) == _WIDTHS_LISTED:
                break
        return found

    def _frame_errors(self, choice: DecoderChoice, frames: Frames) -> NDArray[np.bool_]:
        result = self._decoder(choice).decode(frames[1], sent=frames[0])
        return (result.bits != frames[0]).any(axis=1) | ~result.crc_ok

    def _measure_slope(self, min_errors: int) -> Estimate:
        """Estimate the full list's −d ln FER / dB, from the same noise at a lower Eb/N0."""
        lower, errors, chunks = self._ebn0_db - _SLOPE_STEP_DB, 0, 0
        while errors < 2 * min_errors and chunks < len(self._baseline_errors):
            frames = self._experiment.chunk(lower, chunks, noise_of=self._ebn0_db)
            errors, chunks = (
                errors + int(self._frame_errors(self._baseline, frames).sum()),
                chunks + 1,
            )
        rise = errors / chunks / (self._errors / len(self._baseline_errors))
        if rise < _MIN_ERROR_RATIO:
            raise ValueError(f"at {self._ebn0_db:g} dB nearly every frame fails: raise --ebn0")
        # The two points share the noise of the first chunks, and so those chunks' errors.
        shared = chunks / len(self._baseline_errors)
        variance = max(1 / errors + 1 / self._errors - 2 * shared / errors, 0)
        return Estimate(math.log(rise) / _SLOPE_STEP_DB, math.sqrt(variance) / _SLOPE_STEP_DB)

    def _parameter_ranges(self) -> Iterator[str]:
        """Yield each variant's settings as text, ordered from the cheapest to the most accurate."""
        longest = self._experiment.list_size
        unfrozen = len(mother_of(self._experiment.code).unfrozen)

        def vary(start: str, values: Sequence[object]) -> str:
            return f"{start}={'/'.join(map(str, values))},list_size={longest}"

        omegas = sorted({max(round(unfrozen * share), 1) for share in (0.1, 0.2, 0.3, 0.47, 0.7)})
        yield "sc"
        if sizes := [str(size) for size in (2, 4, 8, 16, 32, 64) if size < longest]:
            yield f"fast-sscl:list_size={'/'.join(sizes)}"
        if self._has_crc:
            yield "sc-flip:attempts=4/16/64"
        if longest == 1:
            return
        yield vary("fast-sscl:max_flips", (1, 2, 3))
        yield vary("pss-ss:depth", (1, 2, 3, 4))
        yield vary("pss-ds:theta", (10, 14, 18, 22, 28, 36))
        yield vary("sr-scl:omega", [*omegas, "none"])
        yield vary("esr-scl:omega", [*omegas, "none"])
        yield vary("ca-sr-scl:split_gap", (1, 2, 3, 4, 6, 9))
        for gate in ("sr-scl:omega=none,", "esr-scl:", "ca-sr-scl:split_gap=9,"):
            yield vary(f"{gate}margin", (1, 2, 3, 4, 6, 8))
        yield vary("prune-delta:delta", (4, 6, 7, 8, 9, 10, 12, 14, 18))
        yield vary("prune-dynamic:ptol", ("1e-2", "1e-3", "1e-4", "1e-5"))

    def _cheapest(self, settings: list[DecoderChoice]) -> list[DecoderChoice]:
        """Return the first setting that passes the screen, and the next too if it only just did."""
        first, loss_db = self._first_passing(settings)
        count = 2 if loss_db > _MARGINAL_SHARE * self._limit_db else 1
        return settings[first : first + count]

    def _first_passing(self, settings: list[DecoderChoice]) -> tuple[int, float]:
        """Bisect for the first setting that passes the screen, and return its index and loss."""
        low, high, passed_db = 0, len(settings), math.inf
        while low < high:
            middle = (low + high) // 2
            if (loss_db := self._screened_loss_db(settings[middle])) > self._limit_db:
                low = middle + 1
            else:
                high, passed_db = middle, loss_db
        return low, passed_db

    def _screened_loss_db(self, choice: DecoderChoice) -> float:
        """Return the upper end of the loss's 95% interval, extrapolated from the screen."""
        self._report_progress(f"trying {choice}")
        wrong, theirs = (
            self._frame_errors(choice, self._screen_frames),
            self._screen_baseline_errors,
        )
        scale = self._errors / max(int(theirs.sum()), 1)
        loss = self._loss(scale * (wrong & ~theirs).sum(), scale * (theirs & ~wrong).sum())
        return loss.value + Z_95 * loss.deviation

    def _loss(self, lost: float, won: float) -> Estimate:
        return loss_from_ratio(log_ratio(self._errors, lost, won), self._slope)

    def _cost(self, choice: DecoderChoice) -> dict[str, Any]:
        self._report_progress(f"timing {choice}")
        chunks = [self._experiment.chunk(self._ebn0_db, i) for i in range(_TIMED_CHUNKS)]
        sent, llrs = map(np.vstack, zip(*chunks, strict=True))
        times = []
        for _ in range(_TIMINGS):
            start = time.thread_time()
            stats = self._decoder(choice).decode(llrs, sent=sent).stats
            times.append(time.thread_time() - start)
        work = {key: float(stats[key].mean()) for key in COSTS.values() if key in stats}
        return {"decoder": str(choice), "decode_us": 1e6 * min(times) / len(llrs)} | work

    def _verify_and_rank(
        self, costs: dict[DecoderChoice, dict[str, Any]], cost: str
    ) -> list[dict[str, Any]]:
        """Decode all frames, and return the rows of the choices that pass, cheapest first."""
        counts = {choice: np.zeros(2, np.int64) for choice in costs}
        for index, baseline_errors in enumerate(self._baseline_errors):
            self._report_progress(
                f"checking {len(costs)} on all frames: {index / len(self._baseline_errors):.0%}"
            )
            frames = self._experiment.chunk(self._ebn0_db, index)
            for choice in costs.keys() - {self._baseline}:
                wrong = self._frame_errors(choice, frames)
                both = int(wrong[baseline_errors].sum())
                counts[choice] += int(wrong.sum()) - both, len(baseline_errors) - both
        rows = []
        for choice, row in costs.items():
            lost, won = counts[choice].tolist()
            loss = Estimate(0.0, 0.0) if choice == self._baseline else self._loss(lost, won)
            rows.append(row | loss.interval("loss_db") | {"frames_lost": lost, "frames_won": won})
        passing = [row for row in rows if row["loss_db_high"] <= self._limit_db]
        return sorted(passing, key=lambda row: row[COSTS[cost]])
