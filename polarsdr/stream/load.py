"""How busy a chain is."""

from dataclasses import dataclass


@dataclass
class Load:
    """The chain writes it, and its stages read it."""

    backlog: float = 0.0  # what still waits in the source, in multiples of the batch just read
    idle_s: float = 0.0  # so far, in which the chain waited for its source
