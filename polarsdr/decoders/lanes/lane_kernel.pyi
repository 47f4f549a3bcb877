from typing import Any

from numpy.typing import NDArray

FRAMES_AT_ONCE: int

class Kernel:
    def __init__(self, program: Any) -> None: ...
    def decode(
        self, llrs: NDArray, rows: NDArray | None, bits: NDArray, crc_ok: NDArray, counters: NDArray
    ) -> None: ...
