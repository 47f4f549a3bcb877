import numpy as np
from numpy.typing import NDArray

def transmit(
    bits: NDArray[np.uint8], words: NDArray[np.uint64], sigma: float, samples: NDArray[np.float32]
) -> None: ...
def transmit_scaled(
    codewords: NDArray, seeds: NDArray, sigma: float, scale: float, out: NDArray
) -> None: ...
