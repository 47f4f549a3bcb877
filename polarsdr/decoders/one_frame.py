"""The short way for a lone frame: its whole schedule in one compiled call."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from polarsdr.decoders.inputs import checked_ebn0
from polarsdr.decoders.lanes.lane_engine import LaneEngine
from polarsdr.decoders.plan import Plan, StandingTable

if TYPE_CHECKING:
    from polarsdr.decoders.lanes.lane_kernel import Schedule


def compiled_schedule(plan: Plan, engines: Sequence[Any]) -> "Schedule | None":
    """None unless the lane kernel can run these engines' passes by itself."""
    table = plan.table
    if table is not None and not isinstance(table, StandingTable):
        return None
    if not all(isinstance(engine, LaneEngine) and not engine.padding for engine in engines):
        return None

    def row_of(llrs: NDArray, ebn0: Any) -> float:
        ebn0 = plan.ebn0_db if ebn0 is None else ebn0
        if ebn0 is not None and not isinstance(ebn0, float):
            ebn0 = checked_ebn0(ebn0, 1).item()
        return table.row(llrs, ebn0) if table else 0.0

    kernels, columns = zip(*(engine.for_one_frame(table) for engine in engines), strict=True)
    return engines[-1].build.Schedule(kernels, columns, table and row_of, plan.fixed_cycles)
