"""Which way frames take through the lane engine. All give the same results, at different costs."""

from enum import Enum, auto
from typing import Any

from polarsdr.base.isa import active_isa, load
from polarsdr.decoders.lanes.program import is_masked, kernel_rule
from polarsdr.decoders.lanes.program_layout import PAIRED_WIDTHS, WIDEST, WIDTHS, KernelRule
from polarsdr.decoders.plan import Plan

MANY_FRAMES = 17  # from this many on, the count does not change the route
MOSTLY_FULL = 0.52  # the share of live paths above which regrouping costs more than it saves
_LONGEST_WHOLE_MASKED = 4096  # beyond it, a lane's count of LLR updates could overflow
_SEGMENT = 128  # bits of u between regroupings
_FRAMES_ALONE = 4  # so few frames of SC are quicker one by one


class Route(Enum):
    LONG = auto()  # one frame at a time, with a row for each path
    WHOLE = auto()  # each path keeps its lane from the root to the last bit
    SEGMENTS = auto()  # rows above each subtree of 128 bits, and lanes within it
    ALONG = auto()  # vectors run along the LLRs of a frame's one or two paths


def route(plan: Plan, frames: int, was_full: bool) -> Route:
    """For a batch of so many frames. `was_full` tells of the lists of the last large batch."""
    if plan.list_size > WIDEST:
        return Route.LONG
    if plan.mother.parity_bits:
        return Route.WHOLE
    if plan.list_size == 1 and frames <= _FRAMES_ALONE and not thins(plan):
        return Route.ALONG
    is_plain = plan.fast_nodes and not (is_masked(plan) or plan.exact or plan.flips_in_order)
    if plan.list_size == 2 and frames <= 1 and is_plain:
        return Route.ALONG
    # A trim's sums round by the lanes that its paths are in, so it keeps to one route.
    if plan.trim or not fits_whole(plan):
        return Route.SEGMENTS
    few = _FRAMES_ALONE if plan.list_size == 1 else _builds(_width(plan))[0].FRAMES_AT_ONCE
    if frames <= few or (thins(plan) and not was_full):
        return Route.SEGMENTS
    return Route.WHOLE


def walkers(plan: Plan, way: Route) -> list[tuple[Any, Any]]:
    """For each width that this route uses, rising: one for a few frames, and one for many."""
    if way == Route.LONG:
        return []
    if way == Route.ALONG and plan.list_size == 2:
        return [(load("decoders.lanes.lane_kernel").PAIR_WALKER, _builds(2)[0])]
    if way == Route.WHOLE or not thins(plan):
        return [_builds(_width(plan))]
    # In a narrower width, the candidates must never be more than the list holds.
    widths = [each for each in WIDTHS if each <= plan.list_size / 2]
    # Pairs of registers would leave more lanes idle, and have rules act in more of them.
    return [(_builds(each)[0],) * 2 for each in (*widths, _width(plan))]


def largest_segment(plan: Plan, way: Route) -> int | None:
    """The bits of u that a walker takes in one go, or None for whole frames."""
    return {Route.SEGMENTS: _SEGMENT, Route.ALONG: max(plan.mother.n, _SEGMENT)}.get(way)


def thins(plan: Plan) -> bool:
    """Whether its rules leave the list mostly short, on a good channel."""
    gates = KernelRule.GATE_BY_TABLE, KernelRule.GATE_NEAR_BEST
    return bool(plan.filter or plan.trim) or kernel_rule(plan.gate, "gate") in gates


def fits_whole(plan: Plan) -> bool:
    return plan.mother.n <= _LONGEST_WHOLE_MASKED or not is_masked(plan)


def _width(plan: Plan) -> int:
    return next(width for width in WIDTHS if width >= plan.list_size)


def _builds(width: int) -> tuple[Any, Any]:
    """Two builds of a width, since idle lanes cost as much as live ones."""
    name = f"decoders.lanes.lane_walker_{width}"
    if active_isa() != "avx512":
        return load(name), load(name)
    return load(name), load(f"{name}_paired" if width in PAIRED_WIDTHS else name)
