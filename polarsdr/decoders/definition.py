"""The definition of a variant: its name, its keywords, and the function that makes its plan."""

import inspect
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from polarsdr.base import checks
from polarsdr.code.embedding import Code
from polarsdr.decoders.plan import Plan, Rule
from polarsdr.decoders.reference import fixed_point

PlanMaker = Callable[..., Plan]

NODES = ("fast", "bit")
ARITHMETICS = ("minsum", "exact")
COMMON_KEYWORDS = {
    "list_size": 'the most paths, from 1 to 4096 (default 8); "auto" adds longer lists after 8',
    "arithmetic": '"minsum" or "exact"',
    "nodes": '"fast" or "bit"',
    "early_exit": "leave a Rate-1 node once no flip survives (default true)",
    "ebn0": "the channel's Eb/N0 in dB, for thresholds that depend on it",
    "llr_step": "the true LLR of one unit of input; integers need it where the scale matters",
    "min_confidence": "below this probability of being right, a frame fails; 0 only measures it",
    "engine": '"lanes" (integers) or "reference" (floating point); by default lanes, if it serves',
    **fixed_point.KEYWORDS,
}


@dataclass(frozen=True)
class Variant:
    """A decoder variant. `make(plan, **keywords)` adds its rules to a plain list's plan."""

    name: str
    make: PlanMaker
    keywords: dict[str, str]  # what each of its own keywords means
    nodes: tuple[str, ...]  # the kinds of node that it supports, the default first
    arithmetic: str

    @property
    def summary(self) -> str:
        """The first paragraph of `make`'s docstring, on one line."""
        return " ".join((inspect.getdoc(self.make) or "").partition("\n\n")[0].split())

    def plan(
        self,
        code: Code,
        list_size: int,
        /,
        *,
        arithmetic: str | None = None,
        nodes: str | None = None,
        early_exit: bool = True,
        ebn0: float | None = None,
        **own: Any,
    ) -> Plan:
        """Check the keywords, and return the variant's plan for `code`. `own` goes to `make`."""
        arithmetic = self.arithmetic if arithmetic is None else arithmetic
        nodes = self.nodes[0] if nodes is None else nodes
        if checks.choice("nodes", nodes, NODES) not in self.nodes:
            raise ValueError(f"{self.name} runs only with nodes={self.nodes[0]!r}, not {nodes!r}")
        plain = Plan(
            code,
            list_size,
            exact=checks.choice("arithmetic", arithmetic, ARITHMETICS) == "exact",
            fast_nodes=nodes == "fast",
            early_exit=checks.flag("early_exit", early_exit),
            ebn0_db=None if ebn0 is None else checks.real("ebn0", ebn0, -50, 100),
        )
        plan = self.make(plain, **own)
        if not isinstance(plan, Plan):
            raise TypeError(f"the variant {self.name} must return a Plan, not {plan!r}")
        for rule in filter(None, plan.rules):
            if not isinstance(rule, Rule):
                raise TypeError(f"{self.name} must give each rule as Rule(function, value)")
            values = rule.value if isinstance(rule.value, tuple) else (rule.value,)
            if not values or not all(isinstance(value, numbers.Real) for value in values):
                raise TypeError(
                    f"a rule of {self.name} needs one number or a tuple of them, not {rule.value!r}"
                )
        if plan.table is not None and not callable(plan.table):
            raise TypeError(f"{self.name} must give its table as lambda frames: Table(entries)")
        return plan


def define(
    name: str,
    *,
    nodes: tuple[str, ...] = NODES,
    arithmetic: str = "minsum",
    **meanings: str,
) -> Callable[[PlanMaker], Variant]:
    """Return a decorator that makes a `Variant`. `registry.variant` also registers it."""
    if isinstance(nodes, str) or not nodes:
        raise TypeError(f'nodes must be a tuple, such as ("bit",), not {nodes!r}')
    for kind in nodes:
        checks.choice("nodes", kind, NODES)
    checks.choice("arithmetic", arithmetic, ARITHMETICS)

    def defined(make: PlanMaker) -> Variant:
        own = list(inspect.signature(make).parameters)[1:]
        for key in meanings:
            if key not in own:
                raise TypeError(checks.unknown("keyword", key, [*own, "nodes", "arithmetic"]))
        return Variant(name, make, {key: meanings.get(key, "") for key in own}, nodes, arithmetic)

    return defined
