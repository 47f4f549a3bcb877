"""The widths of a bit-true decoder, and its quantiser. docs/fixed-point.md defines the model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.base import checks, isa

WIDTH_KEYWORDS = {
    "llr_bits": "decode in bit-true fixed point, with LLRs of 2 to 32 bits, the sign included "
    "(at most 24 for sc-flip)",
    "metric_bits": "in fixed point, the width of a path's metric, from 1 to 32",
    "fraction_bits": "in fixed point, a word's unit is a true LLR of 2^-fraction_bits "
    "(from -8 to 16; default 0)",
    "channel_bits": "in fixed point, the width of the input (from 2 to 16; default llr_bits)",
}
KEYWORDS = {"fixed_point": "a dictionary of the next four keywords", **WIDTH_KEYWORDS}

_MOST_BITS = 32
_MOST_CHANNEL_BITS = 16  # the sum of a bit's repetitions is then exact in float32
_LARGEST_SUM = (1 << 24) - 1  # the largest LLR after rate recovery, still exact in float32
_STEP_BITS = 20  # a metric times the step is then exact in float64


@dataclass(frozen=True)
class FixedPoint:
    """LLRs are signed and symmetric words, and metrics unsigned ones, both in units of `step`."""

    llr_bits: int
    metric_bits: int
    channel_bits: int
    step: float  # Δ, the true LLR of one unit
    floats_are_words: bool  # floating-point input counts in units, and not in true LLRs
    knows_step: bool  # the user gave the step; otherwise it is 1

    @property
    def largest_llr(self) -> int:
        """The magnitude at which an LLR saturates, in units."""
        return (1 << self.llr_bits - 1) - 1

    @property
    def largest_metric(self) -> int:
        """The value at which a path metric saturates, in units."""
        return (1 << self.metric_bits) - 1

    def words(self, llrs: NDArray, unit: float = 1.0) -> NDArray[np.float32]:
        """Quantise input LLRs to `channel_bits`, and multiply them by `unit`.

        Halves round to even, and NaN to zero.
        """
        scale = 1.0 if self.floats_are_words or llrs.dtype.kind == "i" else 1 / self.step
        with np.errstate(over="ignore"):
            if llrs.dtype.kind == "f" and llrs.itemsize > 4:  # float32 would round them twice
                llrs, scale = np.rint(llrs * scale), 1.0
            llrs = np.require(llrs, np.float32, ["C", "A"])
        return _kernel().quantised(llrs, scale, (1 << self.channel_bits - 1) - 1, unit)

    def true_llrs(self, llrs: NDArray) -> NDArray[np.float32]:
        """Quantise input LLRs, and return the true LLRs that the words stand for."""
        return self.words(llrs, self.step)

    def mother_words(self, llrs: NDArray[np.float32]) -> NDArray[np.float32]:
        """Convert `true_llrs` back to words after rate recovery, saturated to `llr_bits`."""
        return _kernel().quantised(llrs, 1 / self.step, min(self.largest_llr, _LARGEST_SUM), 1.0)

    def count_known(self, words: NDArray[np.float32]) -> NDArray:
        """Count the words that are not zero in each row of a (frames, n) array."""
        return _kernel().count_known(words)


def _kernel() -> Any:
    return isa.load("decoders.reference.quantiser")


def take_fixed_point(keywords: dict[str, Any], llr_step: float | None) -> FixedPoint | None:
    """Remove the `KEYWORDS` from a decoder's keywords, and return their format, if any."""
    grouped = keywords.pop("fixed_point", None)
    widths = {name: keywords.pop(name) for name in WIDTH_KEYWORDS if name in keywords}
    if grouped is None and not widths:
        return None
    if grouped is not None:
        if not isinstance(grouped, Mapping):
            raise TypeError(
                f'fixed_point must be like {{"llr_bits": 6, "metric_bits": 8}}, not {grouped!r}'
            )
        for name in grouped:
            if name not in WIDTH_KEYWORDS:
                raise TypeError(checks.unknown("fixed_point key", name, list(WIDTH_KEYWORDS)))
            if name in widths:
                raise ValueError(f"{name} is given both in fixed_point and beside it")
        widths |= grouped
    if "llr_bits" not in widths or "metric_bits" not in widths:
        raise ValueError("fixed point needs both llr_bits and metric_bits, such as 6 and 8")
    llr_bits = checks.integer("llr_bits", widths["llr_bits"], 2, _MOST_BITS)
    metric_bits = checks.integer("metric_bits", widths["metric_bits"], 1, _MOST_BITS)
    widest = min(llr_bits, _MOST_CHANNEL_BITS)
    channel_bits = checks.integer("channel_bits", widths.get("channel_bits", widest), 2, widest)
    if "fraction_bits" in widths:
        if llr_step is not None:
            raise ValueError("fraction_bits and llr_step both set a word's unit: give only one")
        step = 2.0 ** -checks.integer("fraction_bits", widths["fraction_bits"], -8, 16)
        return FixedPoint(llr_bits, metric_bits, channel_bits, step, False, True)
    step = 1.0 if llr_step is None else checks.real("llr_step", llr_step, 1e-9, 1e9)
    mantissa, exponent = math.frexp(step)
    step = math.ldexp(math.floor(math.ldexp(mantissa, _STEP_BITS)), exponent - _STEP_BITS)
    return FixedPoint(llr_bits, metric_bits, channel_bits, step, True, llr_step is not None)
