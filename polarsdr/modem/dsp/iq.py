"""Arrays of complex samples."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

IQ = NDArray[np.complex64]


def as_iq(samples: ArrayLike) -> IQ:
    """The samples as a contiguous complex64 array, without a copy if they are one."""
    return np.ascontiguousarray(samples, np.complex64)


def floats(samples: IQ) -> NDArray[np.float32]:
    """The (2n,) float32 view of (n,) samples, with I and Q in turn, as the kernels take it."""
    return samples.view(np.float32)


def phasors(cycles: ArrayLike) -> IQ:
    """exp(2πj·cycles) as complex64, several times faster than `np.exp`."""
    # Whole cycles go in double precision, so that the much faster single precision serves the rest.
    angles = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    result = np.empty(np.shape(angles), np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result
