"""SC-flip (Afisiadis, Balatsoukas-Stimming and Burg, 2014)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.base import isa
from polarsdr.decoders.lanes.erasures import erasure_test
from polarsdr.decoders.plan import Plan
from polarsdr.decoders.result import Outputs
from polarsdr.decoders.soft.words import Walker

_AT_ONCE, _CHUNK_LLRS = 16, 1 << 16


class FlipEngine:
    """`first` is an engine of plain SC. The counters are those of one attempt after another."""

    def __init__(self, plan: Plan, first: Any) -> None:
        self._first, self._walker, mother = first, Walker(plan.mother), plan.mother
        self._attempts = min(plan.attempts, len(mother.unfrozen))
        self._erasures = erasure_test(mother, isa.load("decoders.lanes.lane_kernel"))

    def decode(self, llrs: NDArray, rows: NDArray[np.intp] | None, out: Outputs) -> None:
        self._first.decode(llrs, rows, out)
        failed = np.flatnonzero(~out.crc_ok) if rows is None else rows[~out.crc_ok[rows]]
        step = max(_CHUNK_LLRS // llrs.shape[1], 1)
        for first in range(0, len(failed), step):
            self._retry(llrs, failed[first : first + step], out)

    def _retry(self, given: NDArray, rows: NDArray[np.intp], out: Outputs) -> None:
        llrs = np.nan_to_num(np.clip(given[rows], -1e30, 1e30, dtype=np.float32))
        unfrozen, tries = self._walker.mother.unfrozen, np.full(len(rows), 1 + self._attempts)
        margins = self._walker.flipped(llrs, np.full((len(rows), 1), -1))[1][:, unfrozen]
        weakest = unfrozen[np.argsort(margins, axis=1, kind="stable")[:, : self._attempts]]
        left = np.arange(len(rows))
        for done in range(0, self._attempts, _AT_ONCE):
            words = self._walker.flipped(llrs[left], weakest[left, done : done + _AT_ONCE])[0]
            bits, valid = self._walker.read(words)
            passed = np.asarray(valid.any(axis=1))
            self._erasures.overrule(llrs[left], passed)
            winners, found = valid[passed].argmax(axis=1), rows[left[passed]]
            out.bits[found], out.crc_ok[found] = bits[passed, winners], True
            tries[left[passed]] = 2 + done + winners
            if not len(left := left[~passed]):
                break
        for name in ("llr_updates", "time_steps"):
            out.counters[name][rows] *= tries
