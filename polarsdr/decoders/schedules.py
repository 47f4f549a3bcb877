"""Puts a plan's engines into a compiled schedule."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from polarsdr.base.isa import load
from polarsdr.code.embedding import embedding_of
from polarsdr.decoders.inputs import checked_ebn0
from polarsdr.decoders.lanes.lane_engine import LaneEngine
from polarsdr.decoders.plan import ConstantTable, Plan

if TYPE_CHECKING:
    from polarsdr.decoders.lanes.lane_kernel import Schedule


def compile_schedule(
    plan: Plan, engines: Mapping[int, Any], allows_single: bool, step: float | None
) -> "Schedule":
    """Return a schedule that runs `engines`, which are keyed by rising list size.

    `allows_single` lets a single frame be decoded in one compiled call. `step` multiplies its LLRs:
    it is 0 if any scale will do, and None if they must be true LLRs already.
    """
    build, embedding = load("decoders.lanes.lane_kernel"), embedding_of(plan.code)
    table = plan.table if isinstance(plan.table, ConstantTable) else None
    passes = []
    for size, engine in engines.items():
        direct = engine.for_one_frame(table) if isinstance(engine, LaneEngine) else (None, None)
        takes_table = plan.table is not None and 1 < size <= plan.list_size
        passes.append(build.Pass(size, engine, takes_table, *direct))
    first, frame_input = next(iter(engines.values())), None
    if allows_single and table is plan.table and isinstance(first, LaneEngine):
        frame_input = build.FrameInput(
            embedding.placement,
            embedding.is_identity,
            first.padding,
            step or 0.0,
            step is not None,
            table and partial(_row_of, table, plan.ebn0_db),
        )
    return build.Schedule(passes, plan.fixed_cycles, frame_input)


def _row_of(table: ConstantTable, own_ebn0: float | None, llrs: NDArray, ebn0: Any) -> float:
    ebn0 = own_ebn0 if ebn0 is None else ebn0
    if ebn0 is not None and not isinstance(ebn0, float):
        ebn0 = checked_ebn0(ebn0, 1).item()
    return table.row(llrs, ebn0)
