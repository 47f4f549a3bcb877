"""How busy a chain is."""

import math
from dataclasses import dataclass


@dataclass
class Load:
    """How busy a chain is. The chain writes it, except that blocks set `stretch_s`."""

    backlog: float = 0.0  # what still waits before the blocks, in multiples of the batch at hand
    idle_s: float = 0.0  # the total time in which the chain has waited for its source
    hurried: bool = False  # the budget is at risk: a block should leave out its costly extras
    stale_before: float = -math.inf  # earlier arrivals are skipped: a source may drop them unread
    stretch_s: float = 0.0  # the unbroken signal that a block needs between two skips
