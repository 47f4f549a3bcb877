"""Delay lines and moving means for streams that come in pieces."""

import numpy as np
from numpy.typing import DTypeLike, NDArray


class History:
    """A delay line of `length` values, which starts full of zeros."""

    def __init__(self, length: int, dtype: DTypeLike) -> None:
        self._kept = np.zeros(length, dtype)

    def before(self, values: NDArray) -> NDArray:
        """Return the `length` earlier values followed by `values`, and keep the newest."""
        joined = np.concatenate([self._kept, values])
        self._kept = joined[len(values) :]
        return joined

    def delay(self, values: NDArray) -> NDArray:
        """Return as many values as are given, `length` values late."""
        return self.before(values)[: len(values)]


class MovingMean:
    """A mean over `reach` values on each side, which comes `reach` values late."""

    def __init__(self, reach: int) -> None:
        self._window = np.full(2 * reach + 1, 1 / (2 * reach + 1))
        self._history = History(2 * reach, np.float64)

    def process(self, values: NDArray) -> NDArray:
        """Return one mean for each of the (count,) values."""
        return np.convolve(self._history.before(values), self._window, "valid")
