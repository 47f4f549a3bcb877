import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float32]

def mix(out: _Floats, samples: _Floats, phase: int, step: int) -> None:
    """Turn the samples by a phase that grows by `step`, both in 2^-32 cycles."""

def copy_finite(out: _Floats, samples: _Floats) -> int:
    """Copy, with 0 for NaN, infinite and huge values. Returns how many there were."""

class Polyphase:
    """A polyphase FIR filter with a table from `resample.polyphase_table`."""

    def __init__(self, table: _Floats) -> None: ...
    def apply(self, out: _Floats, samples: _Floats, position: int, step: int) -> None:
        """Fill `out`. The first tap starts at `position` and moves by `step`, in 2^-32 samples."""
