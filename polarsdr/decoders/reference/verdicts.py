"""What can overrule a CRC that has passed, for the engines that run outside the lane kernel."""

import numpy as np
from numpy.typing import NDArray

from polarsdr.base.isa import load
from polarsdr.decoders.guard import far_behind
from polarsdr.decoders.lanes.erasures import erasure_test
from polarsdr.decoders.plan import Plan


class Verdicts:
    """A bit-true model gives the verdicts that a circuit can, so it has only the plainest test."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._erasures = erasure_test(plan.mother, load("decoders.lanes.lane_kernel"))

    def far_behind(self, llrs: NDArray, best: NDArray, chosen: NDArray) -> NDArray[np.bool_]:
        """For (frames, n) LLRs and codewords: whether the chosen one lags too far to be good."""
        if self._plan.fixed_point:
            return np.zeros(len(llrs), np.bool_)
        return far_behind(llrs, best, chosen, self._plan.list_size + self._plan.attempts)

    def overrule_erased(self, llrs: NDArray[np.float32], valid: NDArray[np.bool_]) -> None:
        """Clear `valid` for the frames whose LLRs cannot determine the payload."""
        if fixed := self._plan.fixed_point:
            mother = self._plan.mother
            valid &= fixed.count_known(llrs) >= len(mother.unfrozen) - len(mother.checks)
        else:
            self._erasures.overrule(llrs, valid)
