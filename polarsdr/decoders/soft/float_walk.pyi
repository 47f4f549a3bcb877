import numpy as np
from numpy.typing import NDArray

def walk(
    tables: tuple[NDArray, ...], llrs: NDArray[np.float32], lanes: int
) -> tuple[NDArray[np.uint8], NDArray[np.float64]]: ...
