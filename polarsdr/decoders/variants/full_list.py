"""SC, SC-flip, SCL (Tal and Vardy), and SSCL and Fast-SSCL (Hashemi, Condo and Gross): no rules."""

from dataclasses import replace

from polarsdr.base import checks
from polarsdr.decoders.definition import define
from polarsdr.decoders.plan import Plan


@define("sc")
def sc(plan: Plan) -> Plan:
    """Successive cancellation: one path, whatever the list size.
    On the default code it needs 1.2 dB more signal than a list of 8.
    """
    return replace(plan, list_size=1)


@define("sc-flip", attempts="how many of the weakest decisions to invert in turn (default 16)")
def sc_flip(plan: Plan, attempts: int = 16) -> Plan:
    """SC, and while the CRC fails, SC again with one weak decision inverted.
    On the default code it needs 0.6 dB more signal than a list of 8.
    """
    if not len(plan.mother.checks) or plan.exact:
        raise ValueError("sc-flip needs a code with a CRC, and min-sum arithmetic")
    return replace(plan, list_size=1, attempts=checks.integer("attempts", attempts, 0, 4096))


@define("scl", nodes=("bit",))
def scl(plan: Plan) -> Plan:
    """The list decoder, bit by bit. Like all the others, it uses the CRC if there is one."""
    return plan


@define("sscl", nodes=("fast",))
def sscl(plan: Plan) -> Plan:
    """Decodes Rate-0, Rep and Rate-1 nodes whole, and tries every bit of a Rate-1 node."""
    return replace(plan, flips_in_order=True)


@define(
    "fast-sscl",
    nodes=("fast",),
    max_flips="the most bits to try in a Rate-1 node (default list_size - 1, which loses nothing)",
)
def fast_sscl(plan: Plan, max_flips: int | None = None) -> Plan:
    """As sscl, but tries only the weakest bits of a Rate-1 node."""
    if max_flips is None:
        return plan
    return replace(plan, max_flips=checks.integer("max_flips", max_flips, 1))
