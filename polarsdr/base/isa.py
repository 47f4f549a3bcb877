"""Picks the build of a kernel that suits this CPU. `POLARSDR_ISA` overrides the choice."""

import os
import warnings
from importlib import import_module
from typing import Any

from polarsdr.base import checks, cpu

ALL_ISAS = ("avx512", "avx2", "neon", "portable")
_REBUILD = "pip install --force-reinstall --no-deps ."


def active_isa() -> str:
    """Return the instruction set in use: `POLARSDR_ISA`, or else the fastest that was compiled."""
    supported = cpu.supported()
    usable = [name for name in supported if name in cpu.BUILT]
    if not usable:
        raise ValueError(
            f"polarsdr was compiled for {', '.join(cpu.BUILT)}, but this CPU has only "
            f"{', '.join(supported)}. In the polarsdr folder on this machine, run: {_REBUILD}"
        )
    name = os.environ.get("POLARSDR_ISA", "").strip().lower() or usable[0]
    if name in usable:
        return name
    if checks.choice("POLARSDR_ISA", name, ALL_ISAS) not in supported:
        raise ValueError(f"POLARSDR_ISA is {name}, but this CPU has only {', '.join(supported)}")
    warnings.warn(
        f"POLARSDR_ISA is {name}, which was not compiled, so {usable[0]} runs instead, with the "
        f"same results. To compile every set, run: POLARSDR_BUILD=all {_REBUILD}",
        stacklevel=1,  # a fixed location, so that Python shows it only once
    )
    return usable[0]


def load(kernel: str, isa: str | None = None) -> Any:
    """Import a kernel, such as "modem.dsp.filters", as built for `isa` or for the active set."""
    return import_module(f"polarsdr.{kernel}_{isa or active_isa()}")
