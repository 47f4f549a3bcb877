import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float32]

def track_phase(
    likelihoods: _Floats,
    forward: _Floats,
    first: int,
    lag: int,
    shifts: _Floats,
    rate_change: float,
    rate_jump: float,
    jump: float,
    backward: _Floats,
    posteriors: _Floats,
) -> None:
    """Forward-backward over (rate, phase). `likelihoods` and `forward` are rings of steps.

    The `len(posteriors)` steps from slot `first` are new, and as many of the oldest are decided.
    """

class CarrierTrellis:
    """The Viterbi algorithm over (drift, bin). A drift moves a track by its shift each hop."""

    def __init__(
        self,
        shifts: NDArray[np.intp],
        bins: int,
        lag: int,
        bin_step_cost: float,
        drift_step_cost: float,
        jump_cost: float,
    ) -> None: ...
    def follow(self, powers: _Floats, track: NDArray[np.float64]) -> None:
        """For each hop's (drifts, bins) powers, the best track's bin and shift `lag` hops ago."""

def score_sync(
    symbols: _Floats,
    word: _Floats,
    least_correlation: float,
    gain: float,
    limit: float,
    scores: _Floats,
) -> None:
    """At each position, the log odds of the word against random data, with the word's sign."""
