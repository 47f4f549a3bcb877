from typing import Any

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float32]

IMPULSE_REACH: int
FORMAT_0: int
FORMAT_1: int
CARRIER: int

class Blanker:
    blanked: int
    def reset(self) -> None: ...
    def blank(self, samples: _Floats, first: int, end: int) -> None: ...

class Canceller:
    first_frequency: float
    next: int
    ended_at: int
    def __init__(self, samples: _Floats, start: int, frequency: float, sps: float) -> None: ...
    def cancel(self, samples: _Floats, origin: int) -> None: ...

class Scanner:
    seeks_carriers_from: int
    before: int
    after: int
    def __init__(
        self, plan: Any, matched: _Floats, sync: NDArray[np.float64], preamble: NDArray
    ) -> None: ...
    def reset(self) -> None: ...
    def scan(
        self, samples: _Floats, origin: int, start: int, earliest: int
    ) -> tuple[int, list[list[float]]]: ...

class Demodulator:
    before: int
    after: int
    due: int
    last_anchor: int
    locked: bool
    def __init__(
        self,
        sps: float,
        matched: _Floats,
        slope: _Floats,
        sync: NDArray[np.float64],
        scrambler: NDArray[np.float64],
        evidences: tuple[float, float, float],
    ) -> None: ...
    def acquire(
        self,
        samples: _Floats,
        origin: int,
        anchor: int,
        start: float,
        frequency: float,
        min_evidence: float,
        detections: NDArray[np.void],
        llrs: _Floats,
        points: _Floats,
        row: int,
    ) -> bool: ...
    def follow(
        self,
        samples: _Floats,
        origin: int,
        last_start: float,
        detections: NDArray[np.void],
        llrs: _Floats,
        points: _Floats,
        row: int,
    ) -> int: ...
