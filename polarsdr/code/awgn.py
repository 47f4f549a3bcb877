"""Random frames through BPSK and white Gaussian noise."""

import numpy as np
from numpy.typing import NDArray

from polarsdr.code.construction import noise_variance
from polarsdr.code.embedding import Code


def noisy_frames(
    code: Code, ebn0_db: float, frames: int, seed: int | np.random.Generator = 0
) -> tuple[NDArray[np.uint8], NDArray[np.float32]]:
    """Draw random payloads, and send them as BPSK at `ebn0_db` per payload bit.

    Returns the (frames, k) uint8 payloads, and their (frames, n) float32 LLRs 2y/σ².
    """
    rng = np.random.default_rng(seed)
    payloads = rng.integers(0, 2, (frames, code.k), np.uint8)
    variance = noise_variance(code.n, code.k, ebn0_db)
    llrs = rng.standard_normal((frames, code.n), np.float32)
    llrs *= np.float32(variance**0.5)
    llrs += 1 - 2 * code.encode(payloads).view(np.int8)
    llrs *= np.float32(2 / variance)
    return payloads, llrs
