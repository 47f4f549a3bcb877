"""The variants by name, and how a name and keywords become a plan."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from polarsdr import checks
from polarsdr.code.mother import Code
from polarsdr.decoders.plan import Plan

PlanMaker = Callable[..., Plan]

COMMON_KEYWORDS = {
    "list_size": "the most paths, from 1 to 1024 (default 8)",
    "arithmetic": '"minsum" or "exact"',
    "nodes": '"fast" or "bit"',
    "early_exit": "leave a Rate-1 node once no flip survives (default true)",
    "ebn0": "the channel's Eb/N0 in dB, for thresholds that depend on it",
    "engine": '"lanes", "paths" or "reference" (default: the fastest that serves)',
}
ADAPTIVE = "adaptive"
ADAPTIVE_SUMMARY = "Tries longer lists in turn, until the CRC passes."
ADAPTIVE_KEYWORDS = {
    "inner": "the list variant to run, whose keywords also apply (default fast-sscl)",
    "schedule": "the list sizes to try (default 1, 2, 4, ... list_size)",
}


@dataclass(frozen=True)
class Variant:
    name: str
    make: PlanMaker
    keywords: dict[str, str]  # what each of its own keywords means
    nodes: tuple[str, ...]  # those that it runs on, the default first
    arithmetic: str

    @property
    def summary(self) -> str:
        return (inspect.getdoc(self.make) or "").partition("\n")[0]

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
        arithmetic = self.arithmetic if arithmetic is None else arithmetic
        nodes = self.nodes[0] if nodes is None else nodes
        if checks.choice("nodes", nodes, ("fast", "bit")) not in self.nodes:
            raise ValueError(f"{self.name} runs only with nodes={self.nodes[0]!r}, not {nodes!r}")
        plain = Plan(
            code,
            list_size,
            exact=checks.choice("arithmetic", arithmetic, ("minsum", "exact")) == "exact",
            fast_nodes=nodes == "fast",
            early_exit=checks.flag("early_exit", early_exit),
            ebn0_db=None if ebn0 is None else checks.real("ebn0", ebn0, -50, 100),
        )
        return self.make(plain, **own)


VARIANTS: dict[str, Variant] = {}


def variant(
    name: str,
    *,
    nodes: tuple[str, ...] = ("fast", "bit"),
    arithmetic: str = "minsum",
    **meanings: str,
) -> Callable[[PlanMaker], PlanMaker]:
    """Register `make(plan, **keywords)`, which turns the plain list decoder's plan into its own.

    The first line of its docstring and `meanings` are what `polarsdr decoders` prints.
    """

    def register(make: PlanMaker) -> PlanMaker:
        if name == ADAPTIVE or (
            name in VARIANTS and VARIANTS[name].make.__module__ != make.__module__
        ):
            raise ValueError(f"there is a variant named {name!r} already")
        own = list(inspect.signature(make).parameters)[1:]
        keywords = {keyword: meanings.get(keyword, "") for keyword in own}
        VARIANTS[name] = Variant(name, make, keywords, nodes, arithmetic)
        return make

    return register


def variant_names() -> list[str]:
    return [*VARIANTS, ADAPTIVE]


def list_variant(name: str, keywords: Mapping[str, Any]) -> Variant:
    """The variant that does the decoding: the named one, or the one inside `adaptive`."""
    if checks.choice("decoder", name, variant_names()) != ADAPTIVE:
        return VARIANTS[name]
    inner = keywords.get("inner")
    if inner is None:
        inner = "scl" if keywords.get("nodes") == "bit" else "fast-sscl"
    if inner in ("sc", ADAPTIVE):
        raise ValueError(f"inner must be a list variant, such as 'fast-sscl', not {inner!r}")
    return VARIANTS[checks.choice("inner", inner, [name for name in VARIANTS if name != "sc"])]


def valid_keywords(name: str, keywords: Mapping[str, Any]) -> list[str]:
    """Every keyword that `Decoder` takes for this variant; `keywords` may choose an `inner`."""
    outer = ADAPTIVE_KEYWORDS if name == ADAPTIVE else {}
    return [*outer, *list_variant(name, keywords).keywords, *COMMON_KEYWORDS]


def check_keywords(name: str, keywords: Mapping[str, Any]) -> None:
    valid = valid_keywords(name, keywords)
    for keyword in keywords:
        if keyword not in valid:
            owners = [other.name for other in VARIANTS.values() if keyword in other.keywords]
            owners += [ADAPTIVE] * (keyword in ADAPTIVE_KEYWORDS)
            hint = f"; {keyword!r} belongs to {' and '.join(owners)}" if owners else ""
            raise TypeError(checks.unknown(f"{name} keyword", keyword, valid) + hint)
