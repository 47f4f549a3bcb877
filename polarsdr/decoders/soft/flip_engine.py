"""SC-flip (Afisiadis, Balatsoukas-Stimming and Burg, 2014)."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from polarsdr.base import isa
from polarsdr.code.bits import pack_words, unpack_words
from polarsdr.code.mother import MotherCode
from polarsdr.code.transform import checks_on_codeword, transform_words
from polarsdr.decoders.plan import Plan
from polarsdr.decoders.reference.verdicts import Verdicts
from polarsdr.decoders.result import Outputs

_CHUNK_LLRS = 1 << 17
_CERTAIN = 1e30
_MOST_LLR_BITS = 24  # the attempts run in float32


class FlipCode(NamedTuple):
    """A code as flip.h takes it. A check has all 16 bits set where it has a one."""

    unfrozen: NDArray[np.int32]
    unfrozen_before: NDArray[np.int32]
    dynamic_before: NDArray[np.int32]
    terms: NDArray[np.int32]
    terms_before: NDArray[np.int32]
    checks: NDArray[np.uint16]  # on the codeword
    check_values: NDArray[np.uint16]


class FlipEngine:
    """`first` is an engine of plain SC. The counters are those of one attempt after another."""

    def __init__(self, plan: Plan, first: Any) -> None:
        self._first, self._mother, self._fixed = first, plan.mother, plan.fixed_point
        if self._fixed and self._fixed.llr_bits > _MOST_LLR_BITS:
            raise ValueError(f"sc-flip takes llr_bits of at most {_MOST_LLR_BITS}")
        self._attempts = min(plan.attempts, len(plan.mother.unfrozen))
        self._code, self._verdicts = _flip_code(plan.mother), Verdicts(plan)
        self._attempt = isa.load("decoders.soft.flip_walk").attempt

    def decode(self, llrs: NDArray, rows: NDArray[np.intp] | None, out: Outputs) -> None:
        self._first.decode(llrs, rows, out)
        failed = np.flatnonzero(~out.crc_ok) if rows is None else rows[~out.crc_ok[rows]]
        step = max(_CHUNK_LLRS // llrs.shape[1], 1)
        for first in range(0, len(failed), step):
            self._retry(llrs, failed[first : first + step], out)

    def _retry(self, given: NDArray, rows: NDArray[np.intp], out: Outputs) -> None:
        mother, llrs = self._mother, given[rows].astype(np.float32, copy=False)
        if self._fixed:
            llrs, largest = self._fixed.mother_words(llrs), self._fixed.largest_llr
        else:
            llrs[np.isnan(llrs)] = 0
            llrs, largest = llrs.clip(-_CERTAIN, _CERTAIN, out=llrs), np.inf
        plain, passing, counts, lags = self._attempt(self._code, llrs, self._attempts, largest)
        passed = counts > 0
        if len(behind := np.flatnonzero(lags > 0)):
            passed[behind] = ~self._verdicts.far_behind(
                llrs[behind], plain[behind], passing[behind]
            )
        self._verdicts.overrule_erased(llrs, passed)

        words = passing[passed]
        if not mother.systematic:
            words = unpack_words(transform_words(pack_words(words)), mother.n)
        out.bits[rows[passed]] = words.take(mother.payload_positions, axis=1)
        out.crc_ok[rows] = passed
        tries = 1 + np.where(counts, counts, self._attempts)
        for name in ("llr_updates", "time_steps"):
            out.counters[name][rows] *= tries


def _flip_code(mother: MotherCode) -> FlipCode:
    positions, dynamic = np.arange(mother.n + 1), sorted(mother.parity_bits)
    sums, terms = np.nonzero(mother.parity_terms)
    checks = mother.checks if mother.systematic else checks_on_codeword(mother.checks)
    return FlipCode(
        mother.unfrozen.astype(np.int32),
        np.searchsorted(mother.unfrozen, positions).astype(np.int32),
        np.searchsorted(dynamic, positions).astype(np.int32),
        terms.astype(np.int32),
        np.searchsorted(sums, np.arange(len(dynamic) + 1)).astype(np.int32),
        checks.astype(np.uint16, order="C") * np.uint16(0xFFFF),
        np.array(mother.check_values, np.uint16) * np.uint16(0xFFFF),
    )
