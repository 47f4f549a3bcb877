import numpy as np
from numpy.typing import NDArray

def transmit(
    bits: NDArray[np.uint8], words: NDArray[np.uint64], sigma: float, samples: NDArray[np.float32]
) -> None:
    """Write (frames, n) bits as ±1 plus Gaussian noise, made from (n + 1) // 2 `words` a frame."""

def transmit_scaled(
    codewords: NDArray, seeds: NDArray, sigma: float, scale: float, out: NDArray
) -> None:
    """As `transmit`, times `scale`, with random words drawn from 64 uint64 `seeds`."""
