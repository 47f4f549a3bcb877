import numpy as np
from numpy.typing import ArrayLike, NDArray

class EnergyDetector:
    floor: NDArray[np.float32]
    levels: NDArray[np.float32]
    busy: NDArray[np.float32]
    steps: int
    busy_steps: int
    busy_run: int
    samples_since_busy: int
    def __init__(
        self,
        window: ArrayLike,
        hops: int,
        first_bins: ArrayLike,
        width: int,
        drift: float,
        threshold: float,
        history_steps: int,
    ) -> None: ...
    def restart(self) -> None: ...
    def reset_cusum(self) -> None: ...
    def detects_onset(self) -> bool: ...
    def consume(self, samples: NDArray[np.float32], last_step: int) -> int: ...
