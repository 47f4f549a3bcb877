from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.decoders.reference.reference_engine import WalkOutputs, WalkTables

ENTRY: np.dtype[Any]

class TreeWalker:
    """Decodes frames by a plan's tables. It holds the memory for one thread."""

    def __init__(self, setup: WalkTables) -> None: ...
    def walk(
        self, llrs: NDArray[np.float32], tables: NDArray[np.float32], found: WalkOutputs
    ) -> None:
        """Fill `found` for (frames, n) LLRs. `tables` has a row for each frame, or one for all."""
