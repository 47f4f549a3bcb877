"""Picks the engine for a plan."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from polarsdr.decoders.plan import Plan
from polarsdr.decoders.result import Outputs

ENGINES = ("lanes", "paths", "reference")


class Engine(Protocol):
    def decode(self, llrs: NDArray, rows: NDArray[np.intp] | None, out: Outputs) -> None:
        """Decode these rows (all, for None): set their bits and verdicts, add their counters."""


def engine_name(plan: Plan, wanted: str | None) -> str:
    return "reference"


def build_engine(plan: Plan, name: str) -> Engine:
    from polarsdr.decoders.reference import ReferenceEngine  # numba takes a while to load

    return ReferenceEngine(plan)
