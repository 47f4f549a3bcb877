"""Picks the engine for a plan."""

from dataclasses import replace
from typing import Any

from polarsdr.base import checks
from polarsdr.decoders.lanes.lane_engine import LaneEngine, obstacle
from polarsdr.decoders.plan import Plan
from polarsdr.decoders.soft.flip_engine import FlipEngine

ENGINES = ("lanes", "reference")


def engine_name(plan: Plan, wanted: str | None) -> str:
    """The `wanted` engine, or else the faster one that can run the plan."""
    reason = "is not bit-true" if plan.fixed_point else obstacle(plan)
    if wanted is None:
        return "reference" if reason else "lanes"
    checks.choice("engine", wanted, ENGINES)
    if wanted == "lanes" and reason:
        raise ValueError(f"engine={wanted!r} {reason}: leave engine out, to get one that can")
    return wanted


def build_engine(plan: Plan, name: str) -> Any:
    """An object with `decode(llrs, rows, out)`, and a fourth argument if the plan has a table.

    It decodes those rows (all, for None), sets their bits and verdicts, and adds their counters.
    """
    if plan.attempts:
        return FlipEngine(plan, build_engine(replace(plan, attempts=0), name))
    if name == "lanes":
        return LaneEngine(plan)
    # numba takes a while to load.
    from polarsdr.decoders.reference.reference_engine import ReferenceEngine

    return ReferenceEngine(plan)
