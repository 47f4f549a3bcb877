"""The variants by name, built in or added by the user, and the keywords that each takes."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from polarsdr.base import checks
from polarsdr.decoders.definition import COMMON_KEYWORDS, NODES, PlanMaker, Variant, define
from polarsdr.decoders.variants import full_list, selection, split_reduced, tree_pruning

ADAPTIVE = "adaptive"
ADAPTIVE_SUMMARY = "Tries longer lists in turn, until the CRC passes."
ADAPTIVE_KEYWORDS = {
    "inner": "the list variant to run, whose keywords also apply (default fast-sscl)",
    "schedule": "the list sizes to try (default 1, 2, 4, ... list_size; fewer for a short CRC)",
}

VARIANTS: dict[str, Variant] = {
    each.name: each
    for family in (full_list, selection, split_reduced, tree_pruning)
    for each in vars(family).values()
    if isinstance(each, Variant)
}
_BUILT_IN = {*VARIANTS, ADAPTIVE}
# `decoder` and `workers` stand beside a variant's keywords in a flowgraph.
_RESERVED = {*COMMON_KEYWORDS, *ADAPTIVE_KEYWORDS, "code", "variant", "decoder", "workers"}


def variant(
    name: str,
    *,
    nodes: tuple[str, ...] = NODES,
    arithmetic: str = "minsum",
    **meanings: str,
) -> Callable[[PlanMaker], PlanMaker]:
    """Register `make(plan, **keywords)`, which turns the plain list decoder's plan into its own.

    `polarsdr decoders` prints the first paragraph of its docstring, and the `meanings` of its
    keywords. `nodes` lists the kinds of node that it supports, and `arithmetic` is its default.

    A built-in variant uses `@define` in a module of variants/ instead. To run a new rule on the
    lane engine, implement it in lanes/walker/masked_list.pxi and lanes/walker/long/decision.pxi,
    and name it in `KernelRule`.
    """
    # A spreadsheet would compute a name that starts with a sign, and legends skip one with "_".
    if not isinstance(name, str) or not re.fullmatch(r"(?!_)\w[\w.+-]*", name):
        raise ValueError(f'@variant needs a name in one word, such as "my-rule", not {name!r}')
    if name in _BUILT_IN:
        raise ValueError(f"there is a variant named {name!r} already")

    def register(make: PlanMaker) -> PlanMaker:
        defined = define(name, nodes=nodes, arithmetic=arithmetic, **meanings)(make)
        if taken := sorted(_RESERVED & defined.keywords.keys()):
            raise ValueError(f"the keyword {taken[0]!r} is polarsdr's own: {name} needs another")
        VARIANTS[name] = defined
        return make

    return register


def variant_names() -> list[str]:
    """Return the names of all variants, the user's included."""
    return [*VARIANTS, ADAPTIVE]


def list_variant(name: str, keywords: Mapping[str, Any]) -> Variant:
    """Return the variant that does the decoding: the named one, or the one inside `adaptive`."""
    if name not in VARIANTS and re.fullmatch(r"(?i)(ca|crc)[-_]?scl", str(name)):
        raise ValueError(f"unknown decoder {name!r}: did you mean 'scl'? It uses the CRC")
    if checks.choice("decoder", name, variant_names()) != ADAPTIVE:
        return VARIANTS[name]
    inner = keywords.get("inner")
    if inner is None:
        inner = "scl" if keywords.get("nodes") == "bit" else "fast-sscl"
    if inner in ("sc", "sc-flip", ADAPTIVE):
        raise ValueError(f"inner must be a list variant, such as 'fast-sscl', not {inner!r}")
    return VARIANTS[
        checks.choice("inner", inner, [name for name in VARIANTS if name not in ("sc", "sc-flip")])
    ]


def valid_keywords(name: str, keywords: Mapping[str, Any]) -> list[str]:
    """Return the keywords that `Decoder` takes for this variant. `keywords` may set `inner`."""
    outer = ADAPTIVE_KEYWORDS if name == ADAPTIVE else {}
    return [*outer, *list_variant(name, keywords).keywords, *COMMON_KEYWORDS]


def check_keywords(name: str, keywords: Mapping[str, Any]) -> None:
    """Raise TypeError for a keyword that the variant does not take, and say which variants do."""
    valid = valid_keywords(name, keywords)
    for keyword in keywords:
        if keyword not in valid:
            owners = [other.name for other in VARIANTS.values() if keyword in other.keywords]
            if keyword in ADAPTIVE_KEYWORDS:
                owners.append(ADAPTIVE)
            hint = f"; {keyword!r} belongs to {' and '.join(owners)}" if owners else ""
            raise TypeError(checks.unknown(f"{name} keyword", keyword, valid) + hint)
