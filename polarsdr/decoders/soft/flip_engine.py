"""SC-flip (Afisiadis, Balatsoukas-Stimming and Burg, 2014).

Frames that fail SC run in 16 lanes: once with a frame in each lane, to rank the decisions, and then
with four attempts on each of four frames, since most frames pass within four.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from polarsdr.base import isa
from polarsdr.code.mother import MotherCode
from polarsdr.code.transform import checks_on_codeword
from polarsdr.decoders.plan import Plan
from polarsdr.decoders.reference.crc_guards import CrcGuards
from polarsdr.decoders.result import Outputs

_CHUNK_LLRS = 1 << 17  # retried at a time, which bounds the temporary arrays
_CERTAIN = 1e30  # stands for infinity, and its sums stay finite in float32
_MIXED, _RATE0, _RATE1, _DYNAMIC = range(4)  # the kinds of node, as in flip.h
_MOST_LLR_BITS = 24  # the attempts run in float32


class FlipCode(NamedTuple):
    """A code as flip.h reads it. Each one in a check is stored as a mask of all 16 lanes."""

    systematic: bool
    payload_positions: NDArray[np.int32]
    kinds: NDArray[np.uint8]
    terms: NDArray[np.int32]
    terms_before: NDArray[np.int32]
    checks: NDArray[np.uint32]  # on the codeword
    check_values: NDArray[np.uint32]


class FlipEngine:
    """Retries the frames that `first`, an engine of plain SC, fails.

    The counters are those of a decoder that makes one attempt after another.
    """

    def __init__(self, plan: Plan, first: Any) -> None:
        self._first, self._fixed = first, plan.fixed_point
        if self._fixed and self._fixed.llr_bits > _MOST_LLR_BITS:
            raise ValueError(f"sc-flip takes llr_bits of at most {_MOST_LLR_BITS}")
        self._attempts = min(plan.attempts, len(plan.mother.unfrozen))
        largest = self._fixed.largest_llr if self._fixed else np.inf
        self._guards, kernel = CrcGuards(plan), isa.load("decoders.soft.flip_walk")
        self._new_decoder = partial(
            kernel.FlipDecoder, _flip_code(plan.mother), self._attempts, largest
        )
        self._idle: list[Any] = []  # reused, since new memory costs as much as the attempts

    def decode(self, llrs: NDArray, rows: NDArray[np.intp] | None, out: Outputs) -> None:
        """Decode the given rows, as `engines.build_engine` describes."""
        self._first.decode(llrs, rows, out)
        failed = np.flatnonzero(~out.crc_ok) if rows is None else rows[~out.crc_ok[rows]]
        step = max(_CHUNK_LLRS // llrs.shape[1], 1)
        for first in range(0, len(failed), step):
            self._retry(llrs, failed[first : first + step], out)

    def _retry(self, given: NDArray, rows: NDArray[np.intp], out: Outputs) -> None:
        llrs = given[rows].astype(np.float32, copy=False)
        if self._fixed:
            llrs = self._fixed.mother_words(llrs)
        else:
            llrs[np.isnan(llrs)] = 0
            llrs.clip(-_CERTAIN, _CERTAIN, out=llrs)
        try:
            decoder = self._idle.pop()
        except IndexError:
            decoder = self._new_decoder()
        plain, passing, payloads, counts, lags = decoder.attempt(llrs)
        self._idle.append(decoder)
        passed = counts > 0
        if len(behind := np.flatnonzero(lags > 0)):
            passed[behind] = ~self._guards.far_behind(llrs[behind], plain[behind], passing[behind])
        self._guards.reject_erased(llrs, passed)

        out.bits[rows[passed]] = payloads[passed]
        out.crc_ok[rows] = passed
        tries = 1 + np.where(counts, counts, self._attempts)
        for name in ("llr_updates", "time_steps"):
            out.counters[name][rows] *= tries


def _flip_code(mother: MotherCode) -> FlipCode:
    dynamic = np.array(sorted(mother.parity_bits), np.intp)
    sums, terms = np.nonzero(mother.parity_terms)
    checks = mother.checks if mother.systematic else checks_on_codeword(mother.checks)
    return FlipCode(
        mother.systematic,
        mother.payload_positions.astype(np.int32),
        _kinds(mother),
        terms.astype(np.int32),
        np.searchsorted(dynamic[sums], np.arange(mother.n + 1)).astype(np.int32),
        checks.astype(np.uint32, order="C") * np.uint32(0xFFFF),
        np.array(mother.check_values, np.uint32) * np.uint32(0xFFFF),
    )


def _kinds(mother: MotherCode) -> NDArray[np.uint8]:
    """Return the kind of each node of the tree, numbered from 1 with children 2i and 2i + 1."""
    level = np.full(mother.n, _RATE0, np.uint8)
    level[mother.unfrozen], level[list(mother.parity_bits)] = _RATE1, _DYNAMIC
    # Dynamic bits sum bits of u, which a Rate-1 node that is decided whole does not yield.
    uniform = [_RATE0] if mother.parity_bits else [_RATE0, _RATE1]
    levels = [level]
    while len(level) > 1:
        left, right = level[::2], level[1::2]
        levels.append(level := np.where((left == right) & np.isin(left, uniform), left, _MIXED))
    return np.concatenate([[_MIXED], *reversed(levels)]).astype(np.uint8)
