import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float32]

def track_phase(
    likelihoods: _Floats,
    forward: _Floats,
    first: int,
    shifts: _Floats,
    rate_change: float,
    jump: float,
    backward: _Floats,
    posteriors: _Floats,
) -> None:
    """Forward-backward over (rate, phase). `likelihoods` and `forward` are rings of steps.

    The `len(posteriors)` steps from slot `first` are new, and as many of the oldest are decided.
    """

def follow_carrier(
    previous: _Floats,
    shifts: NDArray[np.intp],
    wander: float,
    swerve: float,
    floor: float,
    row: _Floats,
    scores: _Floats,
) -> None:
    """Add to each (drift, bin) of `scores` its best predecessor. `row` is padded scratch."""

def score_sync(
    symbols: _Floats,
    word: _Floats,
    least_correlation: float,
    gain: float,
    limit: float,
    scores: _Floats,
) -> None:
    """At each position, the log odds of the word against random data, with the word's sign."""
