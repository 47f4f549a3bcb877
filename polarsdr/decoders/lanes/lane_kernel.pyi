from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from numpy.typing import NDArray

from polarsdr.code.placement import Placement
from polarsdr.decoders.result import Outputs

PAIR_WALKER: Any

def far_behind(llrs: NDArray, best: NDArray, chosen: NDArray, list_size: int, out: NDArray) -> None:
    """As `polarsdr.decoders.guard.far_behind`, with the codewords packed, first bit lowest."""

def normalise(llrs: NDArray, magnitude: float, out: NDArray) -> None:
    """Scale each frame to a mean |LLR| of `magnitude`, ignoring erased and certain bits."""

class Erasures:
    """The erasure test of one code. `polarsdr.decoders.lanes.erasures` builds it."""

    def __init__(self, tolerated: int, systematic: bool, *tables: bytes) -> None: ...
    def reject_erased(self, llrs: NDArray, crc_ok: NDArray) -> None:
        """Clear `crc_ok` for the frames whose LLRs cannot determine their payload."""

class Kernel:
    """Runs a `Program` with the given walkers. Threads may share one."""

    fill: float  # the share of the list that was live, in the last batch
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
        """Decode the given rows of (frames, n) float32 or int8 LLRs into `out`.

        `entries` has the table's columns, and `places` each frame's row of it. `levels` overrides
        each frame's typical |LLR|. `lists` gets the packed final codewords and their counts.
        Returns the rows whose magnitudes span too wide a range for one scale, or None.
        """

    def as_integers(self, llrs: NDArray, out: NDArray) -> None:
        """Fill the int16 array `out` with the quantised LLRs."""

class FrameInput:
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
    """One list size. A single frame goes straight to `kernel`, with its `columns` of the table."""

    def __init__(
        self,
        size: int,
        engine: Any,
        takes_table: bool,
        kernel: Kernel | None,
        columns: NDArray | None,
    ) -> None: ...

class Schedule:
    """Runs passes of rising list size, each on the blocks that still fail."""

    def __init__(
        self, passes: Sequence[Pass], fixed_cycles: int, frame_input: FrameInput | None
    ) -> None: ...
    def decode(self, llrs: NDArray, table: Any, width: int, blocks: int) -> tuple[Outputs, NDArray]:
        """Decode the mother code's LLRs, `blocks` rows to a frame.

        Returns each block's `width` bits, and each frame's `crc_ok`, counters and last list size.
        """

    def decode_single(self, llrs: Any, ebn0: Any, axes: int) -> Any:
        """Decode one frame as it was received, in one call.

        Returns a `DecodeResult` for (n,) LLRs, and for (1, n) what `Passes.decode` does. Returns
        None if the LLRs do not have `axes` axes, or if the frame needs a step in Python.
        """

class BlindCode:
    """The candidates that share a mother code and a payload size.

    `frame_inputs` has one for each length of candidate, and `kernels` one for each count.
    """

    def __init__(
        self, frame_inputs: Mapping[int, FrameInput], kernels: Sequence[Kernel]
    ) -> None: ...

class BlindSearch:
    """Decodes candidates with every code, and tests each CRC mask: a list of inverted checks."""

    GROUP: int
    def __init__(
        self, codes: Sequence[BlindCode], lengths: Iterable[int], masks: Sequence[Sequence[int]]
    ) -> None: ...
    def decode(
        self, candidates: list[Any], counters: NDArray | None
    ) -> list[tuple[int, int, Any, Any]] | None:
        """The candidate, size, mask and bits of each hit; None if one must be converted first.

        The last two are None where a candidate failed, and its magnitudes span too much.
        `counters` gets each candidate's work.
        """
