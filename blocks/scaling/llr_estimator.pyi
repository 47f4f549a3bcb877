import numpy as np
from numpy.typing import NDArray

from polarsdr.stream.batches import Samples, SoftFrames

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

class Cutter:
    """A frame starts wherever the sample index is a multiple of `n`."""

    unused: int  # samples that made no frame
    held: int  # samples of a frame that is not whole yet
    newest: NDArray[np.float32]  # the samples of the last frame
    def __init__(self, estimator: Estimator, n: int) -> None: ...
    def cut(self, batch: Samples) -> SoftFrames | None:
        """The frames that these samples complete."""
