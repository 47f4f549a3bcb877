import numpy as np
from numpy.typing import NDArray

from polarsdr.stream.batches import Samples, SoftFrames

class Estimator:
    """Estimates gain and noise from the moments of about `window` samples (M2M4)."""

    def __init__(self, window: float) -> None: ...
    def scale(
        self,
        samples: NDArray[np.float32],
        starts: NDArray[np.int64],
        llrs: NDArray[np.float32],
        array: NDArray[np.void],
    ) -> None:
        """Scale (frames, n) `samples` into `llrs`, and fill in the rows in `array`.

        Each row gets its `sample_index` from `starts`, and its `esn0_db` and `level_dbfs` if known.
        """

class Cutter:
    """Cuts a stream into frames, which start wherever the index is a multiple of `n`."""

    unused: int  # samples that made no frame
    held: int  # samples of a frame that is not whole yet
    cut_short: int  # frames whose end never came, although no samples are known to be lost
    newest: NDArray[np.float32]  # the samples of the last frame
    def __init__(self, estimator: Estimator, n: int) -> None: ...
    def cut(self, batch: Samples) -> SoftFrames | None:
        """The frames that these samples complete."""
