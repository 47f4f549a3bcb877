from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.decoders.reference.reference_engine import Found, Setup

ENTRY: np.dtype[Any]

class Walker:
    def __init__(self, setup: Setup) -> None: ...
    def walk(
        self, llrs: NDArray[np.float32], tables: NDArray[np.float32], found: Found
    ) -> None: ...
