import numpy as np
from numpy.typing import NDArray

def frame_table(
    array: NDArray[np.void], payloads: NDArray[np.uint8], lengths: NDArray[np.int32]
) -> bytes:
    """An entry for each row in `array` that was not shed."""
