from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.modem.burst.search_plan import FilterPlan, SearchPlan
from polarsdr.modem.burst.shapes import FrameLayout

_Floats = NDArray[np.float32]

IMPULSE_REACH: int
FORMAT_0: int
MODE_FRAME: int
CARRIER: int
SURE_LOG_ODDS: float

class ImpulseBlanker:
    blanked: int
    def reset(self) -> None: ...
    def blank(self, samples: _Floats, first: int, end: int) -> None: ...

class CarrierCanceller:
    first_frequency: float
    next: int
    ended_at: int
    def __init__(self, samples: _Floats, start: int, frequency: float, sps: float) -> None: ...
    def cancel(self, samples: _Floats, origin: int) -> None: ...

class Detector:
    only_band: int
    seeks_carriers_from: int
    windows: int
    before: int
    after: int
    def __init__(
        self, plan: SearchPlan, filters: FilterPlan, sync: NDArray[np.float64], preamble: NDArray
    ) -> None: ...
    def reset(self) -> None: ...
    def hits_in(self, samples: _Floats, start: int) -> list[dict[str, Any]]: ...

class CompiledLayout:
    def __init__(self, layout: FrameLayout) -> None: ...

class Synchroniser:
    hurried: bool
    before: int
    def __init__(
        self, filters: FilterPlan, layouts: Sequence[CompiledLayout], min_preambles: Sequence[float]
    ) -> None: ...
    def after(self, symbols: int) -> int: ...
    def frame_at(
        self, samples: _Floats, start: float, frequency: float, layout: int
    ) -> tuple[dict[str, Any], _Floats] | None: ...

class CandidateQueue:
    has_room: bool
    rows: int
    llr_count: int
    stream_end: float
    window: int
    carrier: float
    def __init__(
        self,
        detector: Detector,
        synchroniser: Synchroniser,
        has_room: bool,
        shared: bool,
        detections: NDArray[np.void],
        llrs: _Floats,
        points: NDArray[np.complex64],
    ) -> None: ...
    def reset(self) -> None: ...
    def advance(self, samples: _Floats, origin: int) -> int: ...
