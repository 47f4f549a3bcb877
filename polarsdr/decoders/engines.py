"""Chooses and builds the engine that runs a plan."""

from dataclasses import replace
from typing import Any

from polarsdr.base import checks
from polarsdr.decoders.lanes.lane_engine import LaneEngine, unsupported_reason
from polarsdr.decoders.plan import Plan
from polarsdr.decoders.reference.reference_engine import ReferenceEngine
from polarsdr.decoders.soft.flip_engine import FlipEngine

ENGINES = ("lanes", "reference")


def engine_name(plan: Plan, wanted: str | None) -> str:
    """Return the `wanted` engine if it can run the plan, or for None the fastest that can."""
    reason = "is not bit-true" if plan.fixed_point else unsupported_reason(plan)
    if wanted is None:
        return "reference" if reason else "lanes"
    checks.choice("engine", wanted, ENGINES)
    if wanted == "lanes" and reason:
        raise ValueError(f"engine={wanted!r} {reason}: leave engine out, to get one that can")
    return wanted


def build_engine(plan: Plan, name: str) -> Any:
    """Return an engine: an object with `decode(llrs, rows, out)`, and a `table` if the plan has
    one.

    That method decodes the given rows of (frames, n) LLRs, or all rows for None. It sets their
    `out.bits` and `out.crc_ok`, and adds to their `out.counters`.
    """
    if plan.attempts:
        return FlipEngine(plan, build_engine(replace(plan, attempts=0), name))
    if name == "lanes":
        return LaneEngine(plan)
    return ReferenceEngine(plan)
