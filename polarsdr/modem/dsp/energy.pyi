import numpy as np
from numpy.typing import ArrayLike, NDArray

class EnergyDetector:
    floor: NDArray[np.float32]
    levels: NDArray[np.float32]
    busy: NDArray[np.float32]
    steps: int
    busy_steps: int
    busy_for: int
    samples_since_busy: int
    def __init__(
        self,
        window: ArrayLike,
        hops: int,
        firsts: ArrayLike,
        width: int,
        allowance: float,
        threshold: float,
        remembered: int,
    ) -> None: ...
    def restart(self) -> None: ...
    def forget(self) -> None: ...
    def shows_onset(self) -> bool: ...
    def take(self, samples: NDArray[np.float32], last_step: int) -> int: ...
