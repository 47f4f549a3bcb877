"""Picks the build of a kernel that suits this CPU. `POLARSDR_ISA` overrides the choice."""

import os
from importlib import import_module
from typing import Any

from polarsdr import checks
from polarsdr.kernels.cpu import supported

ALL_ISAS = ("avx512", "avx2", "neon", "portable")


def active_isa() -> str:
    name = os.environ.get("POLARSDR_ISA", "").strip().lower()
    if not name:
        return supported()[0]
    if checks.choice("POLARSDR_ISA", name, ALL_ISAS) not in supported():
        raise ValueError(f"POLARSDR_ISA is {name}, but this CPU has only {', '.join(supported())}")
    return name


def load(kernel: str, isa: str | None = None) -> Any:
    """The module built from `<kernel>.pyx` for this instruction set, or else the active one."""
    return import_module(f"polarsdr.kernels._{kernel}_{isa or active_isa()}")
