import numpy as np
from numpy.typing import NDArray

class Estimator:
    def __init__(self, window: float) -> None: ...
    def scale(
        self, samples: NDArray[np.float32], llrs: NDArray[np.float32], esn0_db: NDArray[np.float32]
    ) -> None: ...
