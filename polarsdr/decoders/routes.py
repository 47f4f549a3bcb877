"""Chooses how the lane engine maps paths and frames to vector lanes.

Where the choice depends on the batch, the routes give the same results, so only the time differs.
The long walker breaks ties and rounds trims in its own way, so whether a frame goes there depends
only on the plan and on that frame's own paths.
"""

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
_LONGEST_REGROUPED = 128  # of pruned lists, since regrouping's buffers grow with the list size
_LONGEST_REGROUPED_BUDGET = 64  # in lanes, a trim's budget costs a pass over L shares for each path
# The most paths with which such a list stays regrouped. A higher limit suits good channels, but
# wastes more work on the frames that outgrow it. Set on (1024, 512) at 1.5 to 3 dB: rules with a
# threshold on the metric soon shrink a list again, and the others seldom do.
_MOST_IF_SHRINKING, _MOST_OTHERWISE = 16, 4


class Route(Enum):
    """A mapping of paths and frames to vector lanes."""

    LONG = auto()  # one frame at a time, with a row for each path
    WHOLE = auto()  # each path keeps its lane from the root to the last bit
    SEGMENTS = auto()  # rows above each subtree of 128 bits, and lanes within it
    SEGMENTS_OR_LONG = auto()  # SEGMENTS, and LONG for each frame whose list grows too long
    INTRA_FRAME = auto()  # a vector holds adjacent LLRs of a frame's one or two paths


def choose_route(plan: Plan, frames: int, was_full: bool) -> Route:
    """Choose the route for a batch of `frames`.

    `was_full` says whether the lists of the last large batch were mostly full.
    """
    if plan.list_size > WIDEST:
        return Route.SEGMENTS_OR_LONG if _starts_regrouped(plan) else Route.LONG
    if plan.mother.parity_bits:
        return Route.WHOLE
    if plan.list_size == 1 and frames <= _FRAMES_ALONE and not prunes_list(plan):
        return Route.INTRA_FRAME
    is_plain = plan.fast_nodes and not (is_masked(plan) or plan.exact or plan.flips_in_order)
    if plan.list_size == 2 and frames <= 1 and is_plain:
        return Route.INTRA_FRAME
    # A trim's rounding depends on its paths' lanes, so it must always take the same route.
    if plan.trim or not fits_whole(plan):
        return Route.SEGMENTS
    few = _FRAMES_ALONE if plan.list_size == 1 else _builds(_width(plan))[0].FRAMES_AT_ONCE
    if frames <= few or (prunes_list(plan) and not was_full):
        return Route.SEGMENTS
    return Route.WHOLE


def walkers(plan: Plan, route: Route) -> list[tuple[Any, Any]]:
    """Return two walker modules for each width that the route uses, narrowest first.

    The first of each pair suits a few frames, and the second many.
    """
    if route == Route.LONG:
        return []
    if route == Route.INTRA_FRAME and plan.list_size == 2:
        return [(load("decoders.lanes.lane_kernel").PAIR_WALKER, _builds(2)[0])]
    if route == Route.WHOLE or not prunes_list(plan):
        return [_builds(_width(plan))]
    # In a narrower width, the candidates must never be more than the list holds.
    widths = [each for each in WIDTHS if each <= plan.list_size / 2]
    if active_isa() == "avx512":  # there the paired width of 4 is quicker than 2 and then 4
        widths = [each for each in widths if each != 2]
    if route == Route.SEGMENTS_OR_LONG:
        return [_builds(each) for each in widths if each <= _most_regrouped_paths(plan)]
    return [_builds(each) for each in (*widths, _width(plan))]


def largest_segment(plan: Plan, route: Route) -> int | None:
    """Return the bits of u that one call of a walker decodes, or None for whole frames."""
    if route in (Route.SEGMENTS, Route.SEGMENTS_OR_LONG):
        return _SEGMENT
    return max(plan.mother.n, _SEGMENT) if route == Route.INTRA_FRAME else None


def prunes_list(plan: Plan) -> bool:
    """Whether the plan's rules keep the list mostly short on a good channel."""
    gates = KernelRule.GATE_BY_TABLE, KernelRule.GATE_NEAR_BEST
    return bool(plan.filter or plan.trim) or kernel_rule(plan.gate, "gate") in gates


def fits_whole(plan: Plan) -> bool:
    """Whether a lane's 16-bit counters suffice for a whole frame."""
    return plan.mother.n <= _LONGEST_WHOLE_MASKED or not is_masked(plan)


def _starts_regrouped(plan: Plan) -> bool:
    """Whether a long list is likely to stay short, and is quicker regrouped while it does."""
    if not prunes_list(plan) or plan.for_failed_frames or plan.mother.parity_bits:
        return False
    has_budget = kernel_rule(plan.trim, "trim") == KernelRule.TRIM_WITHIN_BUDGET
    return plan.list_size <= (_LONGEST_REGROUPED_BUDGET if has_budget else _LONGEST_REGROUPED)


def _most_regrouped_paths(plan: Plan) -> int:
    by_threshold = KernelRule.FILTER_NEAR_BEST, KernelRule.TRIM_SMALL_SHARES
    rules = kernel_rule(plan.filter, "filter"), kernel_rule(plan.trim, "trim")
    return _MOST_IF_SHRINKING if any(rule in by_threshold for rule in rules) else _MOST_OTHERWISE


def _width(plan: Plan) -> int:
    return next(width for width in WIDTHS if width >= plan.list_size)


def _builds(width: int) -> tuple[Any, Any]:
    """Return a width's walkers for a few frames and for many.

    On AVX-512, the second takes two registers of frames, so that one's work hides the other's
    latency. That gains 10 to 25% on codes of up to 4,096 bits, but idle lanes cost as much as live
    ones.
    """
    name = f"decoders.lanes.lane_walker_{width}"
    if active_isa() != "avx512":
        return load(name), load(name)
    return load(name), load(f"{name}_paired" if width in PAIRED_WIDTHS else name)
