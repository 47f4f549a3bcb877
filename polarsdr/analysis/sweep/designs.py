"""Designs a sweep's code anew at each point, for the channel and the list size.

Each sent bit counts as BPSK of the same capacity, which allows for fading and for the unequal bits
of QAM. On "bsc" and "bec" the construction is "bec". On "block-rayleigh" it is for the deepest fade
that the code can survive.

A construction is optimal for SC alone. A list gains from a design for a better channel, whose
codewords lie further apart: four times fewer errors on (256, 128) without a CRC. So designs 1 dB
apart decode a trial on noise of their own, and the channel's own design stays unless another beats
it by a standard deviation. Codes of over 16,384 bits get no trial.

Designs are made in the main process. They travel with each task and are kept in `sweep.json`, so
that neither workers nor resumed runs design again.
"""

import math
from collections.abc import Iterator
from functools import cache
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.analysis.sweep.experiment import Experiment
from polarsdr.code.construction import equivalent_means
from polarsdr.code.design import design, mother_length
from polarsdr.code.embedding import Code
from polarsdr.code.polar import PolarCode
from polarsdr.code.transform import bit_reversal
from polarsdr.decoders.decoder import Decoder

SavedDesign = dict[str, Any]  # a mask of the unfrozen positions in hex, and the rate matching

# Candidates lie 1 dB apart. In dB over the capacity limit, they cover at least this range.
_MIN_RANGE_DB = -1, 6
_BEYOND_CHANNEL_DB = 3  # and they go so far above the channel's own design
_WATERFALL_DB = 1.5  # over the limit; a fade of the whole frame matters only near there
_TRIAL_SEED = 0xDE516  # not one that users pick, or they would measure on the trial's frames
_TRIAL_CHUNKS, _PROBE_CHUNKS = 256, 32  # at most a few seconds for the default code
_PROBE_ERRORS = 25  # so that the whole trial has 200, and tells designs 15% apart
_ENOUGH_ERRORS = 2000  # they tell designs 5% apart
_MAX_TRIAL_LIST = 32  # longer ones are slow, and want the same designs
_MIN_CHUNK_FRAMES = 16  # longer codes get no trial: it would have too few frames
_DROP_SIGMAS = 3  # a design this far behind the best leaves the trial
_NOISIER_STEP = {"ebn0": -0.5, "esn0": -0.5, "probability": 0.01}
_MAX_NOISIER_STEPS = 100


class CodeDesigner:
    """Designs codes, as a function of the code, the channel, the level and the list size alone."""

    def __init__(self, experiment: Experiment) -> None:
        code = check_designable(experiment.code)
        self._experiment, self._code, self._channel = experiment, code, experiment.channel
        self._construction = "bec" if self._channel.takes_probability else code._origin
        self._capacity_limit_mean = float(equivalent_means(1 - len(code.info_positions) / code.n))
        self._means, self._offset_db = cache(self._llr_means), cache(self._best_offset_db)

    def best(self, level: float, list_size: int) -> PolarCode:
        """Return the design that makes the fewest errors at this level with this list size."""
        if self._experiment.chunk_frames < _MIN_CHUNK_FRAMES:
            return self.matched(level)
        return self.matched(level, self._offset_db(level, min(list_size, _MAX_TRIAL_LIST)))

    def matched(self, level: float, offset_db: float = 0.0) -> PolarCode:
        """Return the construction for the channel at this level, improved by `offset_db`."""
        code, means = self._code, self._means(level) * 10 ** (offset_db / 10)
        count, erasures = len(code.info_positions), np.exp(-means / 4)
        found = design(code.n, count, self._construction, 2 / means, erasures, None)
        return self._with_positions(found.positions, found.rate_matching)

    def restored(self, saved: SavedDesign) -> PolarCode:
        """Rebuild the code that `saved_design` described."""
        return self._with_positions(unfrozen_positions(saved), saved["rate_matching"])

    def _with_positions(self, positions: NDArray[np.intp], rate_matching: str | None) -> PolarCode:
        return self._code._replace(info_positions=positions, rate_matching=rate_matching)

    def _llr_means(self, level: float) -> Any:
        """Return the mean LLR of the equivalent BPSK channel: one, or one for each bit of x."""
        channel, n, rate = self._channel, self._code.n, self._code.k / self._code.n
        level = self._experiment.channel_level(level)
        if channel.is_binary_awgn:
            return 4 * rate * 10 ** (level / 10)
        if channel.kind == "block-rayleigh":
            return self._capacity_limit_mean * 10 ** (_WATERFALL_DB / 10)
        if channel.takes_probability:  # by the Bhattacharyya parameter, which is exp(−mean / 4)
            erasure = 2 * math.sqrt(level * (1 - level)) if channel.kind == "bsc" else level
            return -4 * math.log(min(max(erasure, 1e-15), 1 - 1e-15))
        means = equivalent_means(channel.equivocations(n, level, rate))
        return means[bit_reversal(n)] if self._code.bit_reversed else means

    def _best_offset_db(self, level: float, list_size: int) -> float:
        """Return the best design's offset, from the nearest noisier level if errors are rare."""
        step = _NOISIER_STEP[self._experiment.axis]
        for steps in range(_MAX_NOISIER_STEPS):
            matched = Decoder(self.matched(level), list_size=list_size)
            chunks = self._trial_chunks(level, _PROBE_CHUNKS)
            totals = accumulate(_count_errors(matched, *chunk) for chunk in chunks)
            if any(total >= _PROBE_ERRORS for total in totals):
                if steps:  # through the cache, since other points may step to this level too
                    return self._offset_db(level, list_size)
                return self._run_trial(level, list_size)
            level = round((math.floor(round(level / step, 6)) + 1) * step, 6)
            if self._experiment.axis == "probability" and level > 1:
                break
        return 0.0

    def _run_trial(self, level: float, list_size: int) -> float:
        """Decode the same noise with each candidate design, and return the winner's offset."""
        over_limit_db = 10 * math.log10(np.mean(self._means(level)) / self._capacity_limit_mean)
        low, high = (round(end - over_limit_db) for end in _MIN_RANGE_DB)
        offsets: dict[PolarCode, int] = {}
        for offset in sorted(range(min(low, 0), max(high, _BEYOND_CHANNEL_DB) + 1), key=abs):
            offsets.setdefault(self.matched(level, offset), offset)
        decoders = {offset: Decoder(code, list_size=list_size) for code, offset in offsets.items()}
        errors = dict.fromkeys(decoders, 0)
        for chunk in self._trial_chunks(level, _TRIAL_CHUNKS):
            errors = {
                key: count + _count_errors(decoders[key], *chunk) for key, count in errors.items()
            }
            fewest = min(errors.values())
            errors = {
                key: count for key, count in errors.items() if _is_near(count, fewest, _DROP_SIGMAS)
            }
            if len(errors) == 1 or fewest >= _ENOUGH_ERRORS:
                break
        # The construction is better evidence than a lead within one standard deviation.
        if 0 in errors and _is_near(errors[0], fewest, 1):
            return 0.0
        return min(errors, key=errors.__getitem__)

    def _trial_chunks(self, level: float, count: int) -> Iterator[tuple[NDArray, NDArray]]:
        """Yield payloads and the LLRs of the all-zero codeword, which serve any code."""
        rng, frames = np.random.default_rng(_TRIAL_SEED), self._experiment.chunk_frames
        n, k, level = self._code.n, self._code.k, self._experiment.channel_level(level)
        for _ in range(count):
            payloads = rng.integers(0, 2, (frames, k), np.uint8)
            yield payloads, self._channel.all_zero_llrs((frames, n), level, k / n, rng)


def check_designable(code: Code) -> PolarCode:
    """Return the code if its construction depends on the channel, and otherwise refuse it."""
    if not isinstance(code, PolarCode) or code._origin not in ("ga", "bec"):
        raise ValueError("only the constructions ga and bec can be designed at each point")
    return code


def saved_design(code: PolarCode) -> SavedDesign:
    """Describe a code's unfrozen positions and rate matching for `sweep.json`."""
    mask = np.zeros(mother_length(code.n), np.uint8)
    mask[code.info_positions] = 1
    return {"unfrozen": np.packbits(mask).tobytes().hex(), "rate_matching": code.rate_matching}


def unfrozen_positions(saved: SavedDesign) -> NDArray[np.intp]:
    """Return the ascending unfrozen positions of a saved design."""
    return np.flatnonzero(np.unpackbits(np.frombuffer(bytes.fromhex(saved["unfrozen"]), np.uint8)))


def _count_errors(decoder: Decoder, payloads: NDArray[np.uint8], all_zero_llrs: NDArray) -> int:
    result = decoder.decode(all_zero_llrs * (1 - 2 * decoder.code.encode(payloads).view(np.int8)))
    return int(np.count_nonzero((result.bits != payloads).any(axis=1) | ~result.crc_ok))


def _is_near(count: int, fewest: int, deviations: float) -> bool:
    return count - fewest <= deviations * math.sqrt(count + fewest)
