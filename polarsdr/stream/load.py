"""How busy a chain is."""

import math
from dataclasses import dataclass


@dataclass
class Load:
    """The chain writes it, and its stages read it. Only `stretch_s` goes the other way."""

    backlog: float = 0.0  # what still waits before the blocks, in multiples of the batch at hand
    idle_s: float = 0.0  # so far, in which the chain waited for its source
    hurried: bool = False  # the budget is at risk: a block should leave out its costly extras
    stale_before: float = -math.inf  # earlier arrivals are skipped: a source may drop them unread
    stretch_s: float = 0.0  # of unbroken signal, which a block needs between two skips
