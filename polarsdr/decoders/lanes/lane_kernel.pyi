from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import NDArray

class Erasures:
    def __init__(self, tolerated: int, systematic: bool, *tables: bytes) -> None: ...
    def overrule(self, llrs: NDArray, verdicts: NDArray) -> None:
        """Clear the verdicts of the frames whose LLRs cannot determine their payload."""

class Kernel:
    fill: float
    def __init__(
        self,
        program: Any,
        walkers: Sequence[tuple[Any, Any]],
        erasures: Erasures,
        long_walker: Any = None,
    ) -> None: ...
    def decode(
        self,
        llrs: NDArray,
        rows: NDArray | None,
        out: Any,
        entries: NDArray | None = None,
        places: NDArray | None = None,
        levels: NDArray | None = None,
        lists: tuple[NDArray, NDArray] | None = None,
    ) -> list[int] | None:
        """`entries` has the table's columns, and `places` each frame's row of it.

        `levels` are magnitudes to take as each frame's typical one.
        """

    def as_integers(self, llrs: NDArray, out: NDArray) -> None: ...

class Schedule:
    def __init__(
        self,
        kernels: Sequence[Kernel],
        tables: Sequence[NDArray | None],
        row_of: Callable[[NDArray, Any], float] | None,
        fixed_cycles: int,
    ) -> None: ...
    def decode(self, llrs: Any, ebn0: Any) -> tuple[NDArray, bool, dict[str, Any], int] | None:
        """The bits, verdict, counters and last list size of (n,) LLRs, if it can decode them."""

    def fill(self, llrs: NDArray, ebn0: Any, out: Any) -> int:
        """For (1, n) LLRs. Returns the last list size, or 0 if it cannot decode them."""
