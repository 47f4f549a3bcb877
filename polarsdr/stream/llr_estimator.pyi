import numpy as np
from numpy.typing import NDArray

class Estimator:
    def __init__(self, window: float) -> None: ...
    def scale(
        self,
        samples: NDArray[np.float32],
        starts: NDArray[np.int64],
        llrs: NDArray[np.float32],
        array: NDArray[np.void],
    ) -> None:
        """Fill `llrs`, and each frame's `sample_index` and any `esn0_db` in the rows `array`."""
