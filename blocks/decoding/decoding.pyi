from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from polarsdr.decoders.long_lists import LongListResult
from polarsdr.decoders.passes import Passes
from polarsdr.stream.batches import DecodedFrames, SoftFrames

class DecodingSetup:
    """What all batches of one code share. `budgeted` tells whether the run has a budget."""

    rate_db: np.float32  # Es/N0 less Eb/N0
    def __init__(self, passes: Passes, budgeted: bool) -> None: ...

class Decoding:
    """One batch in the decoder. Passes on different frames may run in different threads."""

    frames: SoftFrames
    llrs: NDArray
    def __init__(self, setup: DecodingSetup, frames: SoftFrames) -> None: ...
    def failing(self, shed: int) -> NDArray[np.intp]:
        """The frames, after the first `shed`, whose CRC has not passed yet."""

    def exhausted(self) -> NDArray[np.intp] | None:
        """The frames that fail with the selected list, if there are any."""

    def run_one(self, row: int, size: int) -> bool:
        """Decode one frame again, and tell whether its CRC passes."""

    def note(self, run_long_lists: LongListResult) -> None:
        """Enter in the rows what the long lists cost, and why a frame got no more."""

    def run(
        self,
        which: NDArray[np.intp] | None = None,
        sizes: Sequence[int] | None = None,
        as_selected: bool = True,
    ) -> int:
        """Decode these frames or all, and return how many of them fail.

        `as_selected` tells that a run without a budget would have done the same.
        """

    def finish(self, shed: int = 0) -> DecodedFrames:
        """The first `shed` frames got no pass."""
