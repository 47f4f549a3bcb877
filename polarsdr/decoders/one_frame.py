"""The short way for a lone frame: the whole schedule in one compiled call."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.base.isa import load
from polarsdr.decoders.lanes.lane_engine import LaneEngine
from polarsdr.decoders.plan import Plan, StandingTable

# A frame's bits, verdict, counters and last list size.
Outcome = tuple[NDArray[np.uint8], bool, dict[str, Any], int]


class OneFrame:
    @staticmethod
    def serves(plan: Plan, engines: Sequence[object]) -> bool:
        on_lanes = all(isinstance(each, LaneEngine) and not each.padding for each in engines)
        return on_lanes and (plan.table is None or isinstance(plan.table, StandingTable))

    def __init__(self, plan: Plan, engines: Sequence[LaneEngine]) -> None:
        self._table = plan.table if isinstance(plan.table, StandingTable) else None
        self._ebn0_db, self._k = plan.ebn0_db, len(plan.mother.payload_positions)
        kernels, columns = zip(*(each.for_one_frame(self._table) for each in engines), strict=True)
        schedule = load("decoders.lanes.lane_kernel").Schedule(kernels, columns, plan.fixed_cycles)
        self._decode = schedule.decode

    def decode(self, llrs: NDArray, ebn0_db: float | None) -> Outcome | None:
        """For n LLRs as the engines take them. None if they must be tried at several scales."""
        row = 0.0
        if self._table:
            row = self._table.row(llrs, self._ebn0_db if ebn0_db is None else ebn0_db)
        return self._decode(llrs, np.empty(self._k, np.uint8), row)
