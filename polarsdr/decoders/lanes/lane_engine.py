"""The lane engine: fixed lists in min-sum, with the paths of several frames in one vector."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.base.isa import active_isa, load
from polarsdr.code.mother import MotherCode
from polarsdr.decoders.lanes.program import compile_program
from polarsdr.decoders.lanes.program_layout import (
    HALF_WIDTH_LIST_SIZES,
    LIST_SIZES,
    PAIRED_LIST_SIZES,
)
from polarsdr.decoders.result import Outputs

if TYPE_CHECKING:
    from polarsdr.decoders.lanes.lane_kernel import Kernel

MAX_LENGTH = 1 << 16
_LONGEST_PAIRED_CODE = 4096  # beyond it, a pair of trees outgrows the second-level cache
# Below this rate, decisions add up so many weak LLRs that their costs outgrow the sort keys.
_LOWEST_LIST_RATE = 1 / 32


def lanes_serve(code: MotherCode, list_size: int) -> bool:
    if list_size not in LIST_SIZES or code.n > MAX_LENGTH or code.parity_bits:
        return False
    return list_size == 1 or len(code.unfrozen) >= _LOWEST_LIST_RATE * code.n


class LaneEngine:
    """SC, bit-level SCL, or Fast-SSCL with at most `max_flips` splits in a Rate-1 node."""

    def __init__(
        self,
        code: MotherCode,
        list_size: int,
        *,
        fast: bool,
        max_flips: int | None,
        early_exit: bool,
    ) -> None:
        flips = list_size - 1 if max_flips is None else min(max_flips, list_size - 1)
        program = compile_program(code, list_size, fast, flips, early_exit)
        self._padding = program.n - code.n
        self._kernels: list[tuple[int, Kernel]] = [
            (build.FRAMES_AT_ONCE, build.Kernel(program)) for build in _builds(list_size, code.n)
        ]

    def decode(self, llrs: NDArray, rows: NDArray[np.intp] | None, out: Outputs) -> None:
        """Decode these rows (or all) of contiguous float32 or int8 LLRs, adding to the counters."""
        if self._padding:
            erasures = np.zeros((len(llrs), self._padding), llrs.dtype)
            llrs = np.concatenate([erasures, llrs], axis=1)
        count = len(llrs if rows is None else rows)
        for width, kernel in self._kernels:  # noqa: B007 (the widest takes what fits none)
            if count <= width:
                break
        kernel.decode(llrs, rows, out.bits, out.crc_ok, out.counters)


def _builds(list_size: int, n: int) -> list[Any]:
    """From narrow to wide. All give the same results, but idle lanes cost as much as live ones."""
    name = f"decoders.lanes.lane_kernel_{list_size}"
    builds = [load(name)]
    if active_isa() == "avx512":
        if list_size in HALF_WIDTH_LIST_SIZES:
            builds.insert(0, load(name, "avx2"))
        if list_size in PAIRED_LIST_SIZES and n <= _LONGEST_PAIRED_CODE:
            builds.append(load(f"{name}_paired"))
    return builds
