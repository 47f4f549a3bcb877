"""Tree pruning: paths that hold too little of the list's probability are removed early."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from polarsdr.base import checks
from polarsdr.decoders import rules
from polarsdr.decoders.definition import define
from polarsdr.decoders.plan import ConstantTable, Plan, Rule
from polarsdr.decoders.variants.calibration import calibrated_table
from polarsdr.decoders.variants.thresholds import Ebn0Table, threshold

_BOUND_RISK = 1e-9  # that any LLR of a frame exceeds its bound


@define(
    "prune-sum",
    calibration_frames="frames to calibrate on, at ebn0; about 1000 / target FER (default 100000)",
    margin="added to every threshold: fewer lost frames for more work (default 0)",
)
def prune_sum(plan: Plan, calibration_frames: int = 100_000, margin: float = 0.0) -> Plan:
    """Removes paths less likely than the right one ever was in a calibration run.
    Its error rate has a floor, which a longer calibration or a margin lowers.
    """
    trim = Rule(rules.trim_small_shares, threshold("margin", margin))
    frames = checks.integer("calibration_frames", calibration_frames, 1, 10**9)
    return replace(plan, trim=trim, table=ConstantTable(calibrated_table(plan, frames)[None]))


@define(
    "prune-dynamic",
    arithmetic="exact",
    ptol="the frame error rate that pruning may add (default 1e-5)",
    bound="discount pruned paths by the bound on their descendants (default false)",
)
def prune_dynamic(plan: Plan, ptol: float = 1e-5, bound: bool = False) -> Plan:
    """Removes the least likely paths, within a budget of lost probability for each frame.
    On the default code it loses nothing that can be measured.
    """
    plan = replace(plan, trim=Rule(rules.trim_within_budget, checks.real("ptol", ptol, 0, 1)))
    if not checks.flag("bound", bound):
        return plan
    if not plan.exact:
        raise ValueError('bound=True limits exact path metrics, so it needs arithmetic="exact"')
    return replace(plan, table=Ebn0Table(plan, _least_costs))


@define("prune-delta", delta="the distance from the best metric, in LLR units (default 14)")
def prune_delta(plan: Plan, delta: float = 14.0) -> Plan:
    """Keeps only the paths within a fixed distance of the best.
    On the default code it loses about 0.01 dB.
    """
    delta = threshold("delta", delta)
    gate, near_best = Rule(rules.gate_near_best, delta), Rule(rules.filter_near_best, delta)
    return replace(plan, gate=gate, filter=near_best)


def _least_costs(means: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return a lower bound on any path's metric at each bit, from an upper bound on each LLR."""
    largest = means - np.sqrt(2 * means) * NormalDist().inv_cdf(_BOUND_RISK / len(means))
    return np.cumsum(np.log1p(np.exp(-largest)))
