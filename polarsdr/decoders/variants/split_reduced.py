"""Split-reduced list decoders: a path does not split where its LLR is reliable enough."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from polarsdr.base import checks
from polarsdr.decoders import rules
from polarsdr.decoders.definition import define
from polarsdr.decoders.plan import Plan, Rule
from polarsdr.decoders.variants.thresholds import Ebn0Table, threshold

_OMEGA_SHARE = 0.47  # of the unfrozen bits: omega's default, fitted on codes of 256 and 1,024 bits
_Q_UNDERFLOW = 30  # beyond this argument, the Q function is replaced by its asymptote
_OMEGA = (
    "when the list overflows, keep only paths that have gone this many bits without a split "
    '(default 0.47 of the unfrozen bits; None or "none" for the gate alone)'
)
_MARGIN = "added to every threshold of the gate: fewer lost frames for more work (default 0)"


@define("sr-scl", omega=_OMEGA, margin=_MARGIN)
def sr_scl(plan: Plan, omega: int | str | None = "auto", margin: float = 0.0) -> Plan:
    """Splits only at unreliable bits, and trusts paths that have long gone without a split.
    On the default code it loses 0.4 dB, or 0.08 dB with margin=4.
    """
    return _with_run_filter(_gated(plan, margin), omega)


@define(
    "esr-scl",
    omega=_OMEGA,
    tail="the last bits, which never split (default: the code's last Rate-1 node)",
    margin=_MARGIN,
)
def esr_scl(
    plan: Plan, omega: int | str | None = "auto", tail: int | None = None, margin: float = 0.0
) -> Plan:
    """As sr-scl, and finishes each path by successive cancellation.
    On the default code it loses 0.3 dB, or 0.06 dB with margin=4.
    """
    mother = plan.mother
    if tail is None:
        last_frozen = np.setdiff1d(np.arange(mother.n), mother.unfrozen).max(initial=-1)
        tail = 1 << int(mother.n - 1 - last_frozen).bit_length() >> 1
    may_split = np.arange(mother.n) < mother.n - checks.integer("tail", tail, 0, mother.n)
    return replace(_with_run_filter(_gated(plan, margin), omega), may_split=may_split)


@define(
    "ca-sr-scl",
    split_gap="remove paths with more splits than this over the fewest (default 6)",
    margin=_MARGIN,
)
def ca_sr_scl(plan: Plan, split_gap: int = 6, margin: float = 0.0) -> Plan:
    """Splits only at unreliable bits, and removes paths that have split often.
    On the default code it loses 0.3 dB, or 0.2 dB with margin=2; more needs a larger split_gap.
    """
    few_splits = Rule(rules.filter_few_splits, checks.integer("split_gap", split_gap, 0))
    return replace(_gated(plan, margin), filter=few_splits)


def split_thresholds(means: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return τ = ln((1 − p) / p) for each mean LLR μ, where p = Q(√(μ/2)) is its error rate."""
    x = np.sqrt(means / 2)
    near = x < _Q_UNDERFLOW
    log_p = np.empty_like(x)
    log_p[near] = np.log([math.erfc(value) / 2 for value in (x[near] / math.sqrt(2)).tolist()])
    log_p[~near] = -(x[~near] ** 2) / 2 - np.log(x[~near] * math.sqrt(2 * math.pi))
    return np.log1p(-np.exp(log_p)) - log_p


def _gated(plan: Plan, margin: float) -> Plan:
    table = Ebn0Table(plan, split_thresholds)
    return replace(plan, gate=Rule(rules.gate_by_table, threshold("margin", margin)), table=table)


def _with_run_filter(plan: Plan, omega: int | str | None) -> Plan:
    if omega in (None, "none"):
        return plan
    if omega == "auto":
        omega = max(1, round(_OMEGA_SHARE * len(plan.mother.unfrozen)))
    return replace(plan, filter=Rule(rules.filter_long_runs, checks.integer("omega", omega, 1)))
