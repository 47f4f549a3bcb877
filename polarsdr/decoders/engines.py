"""Picks the engine for a plan."""

from typing import Any

from polarsdr.base import checks
from polarsdr.decoders.lanes.lane_engine import LaneEngine, lanes_serve
from polarsdr.decoders.paths.path_engine import PathEngine, paths_serve
from polarsdr.decoders.plan import Plan

ENGINES = ("lanes", "paths", "reference")


def engine_name(plan: Plan, wanted: str | None) -> str:
    """The `wanted` engine, or else the fastest one that can run the plan."""
    if wanted is None:
        return next(name for name in ENGINES if not _obstacle(plan, name))
    if obstacle := _obstacle(plan, checks.choice("engine", wanted, ENGINES)):
        raise ValueError(f"engine={wanted!r} {obstacle}: leave engine out, to get one that can")
    return wanted


def build_engine(plan: Plan, name: str) -> Any:
    """An object with `decode(llrs, rows, out)`, and a fourth argument if the plan has a table.

    It decodes those rows (all, for None), sets their bits and verdicts, and adds their counters.
    """
    if name == "lanes":
        return LaneEngine(
            plan.mother,
            plan.list_size,
            fast=plan.fast_nodes,
            max_flips=plan.max_flips,
            early_exit=plan.early_exit,
        )
    if name == "paths":
        return PathEngine(plan)
    from polarsdr.decoders.reference.reference_engine import (
        ReferenceEngine,  # numba takes a while to load
    )

    return ReferenceEngine(plan)


def _obstacle(plan: Plan, name: str) -> str | None:
    """Why this engine cannot run the plan."""
    if name == "paths" and not paths_serve(plan):
        return "runs only the built-in rules, with values of 0 or more"
    if name != "lanes":
        return None
    if any(plan.rules) or plan.table or plan.may_split is not None or plan.flips_in_order:
        return "runs only sc, scl, fast-sscl and pss-ss on fast nodes"
    if plan.exact:
        return "has no exact arithmetic"
    if not lanes_serve(plan.mother, plan.list_size):
        return f"cannot run a list of {plan.list_size} on {plan.code!r}"
    return None
