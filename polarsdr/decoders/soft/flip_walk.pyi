import numpy as np
from numpy.typing import NDArray

from polarsdr.decoders.soft.flip_engine import FlipCode

class Flipper:
    def __init__(self, code: FlipCode, attempts: int, largest: float) -> None: ...
    def attempt(self, llrs: NDArray[np.float32]) -> tuple[NDArray, ...]: ...
