import numpy as np
from numpy.typing import NDArray

from polarsdr.decoders.soft.flip_engine import FlipCode

def attempt(
    code: FlipCode, llrs: NDArray[np.float32], attempts: int, largest: float
) -> tuple[NDArray, NDArray, NDArray, NDArray]: ...
