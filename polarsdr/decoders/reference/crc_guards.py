"""The tests that can reject a frame whose CRC has passed, for engines outside the lane kernel."""

import numpy as np
from numpy.typing import NDArray

from polarsdr.base.isa import load
from polarsdr.decoders.guard import far_behind
from polarsdr.decoders.lanes.erasures import erasure_test
from polarsdr.decoders.plan import Plan


class CrcGuards:
    """The metric guard and the erasure test. In fixed point, only a count of erasures applies."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._erasures = erasure_test(plan.mother, load("decoders.lanes.lane_kernel"))

    def far_behind(self, llrs: NDArray, best: NDArray, chosen: NDArray) -> NDArray[np.bool_]:
        """For (frames, n) LLRs and codewords, whether `chosen` is too far behind `best`."""
        if self._plan.fixed_point:
            return np.zeros(len(llrs), np.bool_)
        return far_behind(llrs, best, chosen, self._plan.list_size + self._plan.attempts)

    def reject_erased(self, llrs: NDArray[np.float32], valid: NDArray[np.bool_]) -> None:
        """Clear `valid` for the frames whose LLRs cannot determine the payload."""
        if fixed := self._plan.fixed_point:
            mother = self._plan.mother
            valid &= fixed.count_known(llrs) >= len(mother.unfrozen) - len(mother.checks)
        else:
            self._erasures.reject_erased(llrs, valid)
