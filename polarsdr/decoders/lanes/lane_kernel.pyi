from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from numpy.typing import NDArray

from polarsdr.code.placement import Placement
from polarsdr.decoders.result import Outputs

PAIR_WALKER: Any

def far_behind(llrs: NDArray, best: NDArray, chosen: NDArray, list_size: int, out: NDArray) -> None:
    """As `polarsdr.decoders.guard.far_behind`, with the codewords packed, first bit lowest."""

def normalise(llrs: NDArray, magnitude: float, out: NDArray) -> None:
    """Scale each frame of floats to this mean size, of those neither erased nor certain."""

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

class Entrance:
    """Takes one frame to its mother code's blocks, each after `padding` zeros.

    It multiplies by `step` unless that is 0. `row_of(block, ebn0)` is the row of the rules' table.
    """

    def __init__(
        self,
        placement: Placement,
        is_plain: bool,
        padding: int,
        step: float,
        takes_integers: bool,
        row_of: Callable[[NDArray, Any], float] | None,
    ) -> None: ...

class Pass:
    """One list size. A lone frame goes straight to `kernel`, with its `columns` of the table."""

    def __init__(
        self,
        size: int,
        engine: Any,
        takes_table: bool,
        kernel: Kernel | None,
        columns: NDArray | None,
    ) -> None: ...

class Schedule:
    def __init__(
        self, passes: Sequence[Pass], fixed_cycles: int, entrance: Entrance | None
    ) -> None: ...
    def decode(self, llrs: NDArray, table: Any, width: int, blocks: int) -> tuple[Outputs, NDArray]:
        """Each block's `width` bits, and each frame's verdict, counters and last list size."""

    def decode_lone(self, llrs: Any, ebn0: Any, axes: int) -> Any:
        """A `DecodeResult` for (n,) LLRs as received, or for (1, n) what `Passes.decode` gives.

        It is None unless the LLRs have that many axes, and the kernels suffice for them.
        """

class BlindCode:
    """`entrances` has one for each length of candidate, and `kernels` one for each count."""

    def __init__(self, entrances: Mapping[int, Entrance], kernels: Sequence[Kernel]) -> None: ...

class BlindSearch:
    """A mask lists the checks that it inverts."""

    GROUP: int
    def __init__(
        self, codes: Sequence[BlindCode], lengths: Iterable[int], masks: Sequence[Sequence[int]]
    ) -> None: ...
    def decode(
        self, candidates: list[Any], counters: NDArray | None
    ) -> list[tuple[int, int, Any, Any]] | None:
        """The candidate, size, mask and bits of each hit; None if a candidate needs numpy's care.

        The last two are None where a candidate failed, and its magnitudes span too much.
        `counters` gets each candidate's work.
        """
