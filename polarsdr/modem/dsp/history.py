"""Delays and moving means on streams that come a step at a time."""

import numpy as np
from numpy.typing import DTypeLike, NDArray


class History:
    """Keeps the last `length` values of a stream, which begins after endless zeros."""

    def __init__(self, length: int, dtype: DTypeLike) -> None:
        self._kept = np.zeros(length, dtype)

    def before(self, values: NDArray) -> NDArray:
        """`values`, with the history in front of them."""
        joined = np.concatenate([self._kept, values])
        self._kept = joined[len(values) :]
        return joined

    def delay(self, values: NDArray) -> NDArray:
        return self.before(values)[: len(values)]


class MovingMean:
    """A mean over `reach` values on each side, which comes `reach` values late."""

    def __init__(self, reach: int) -> None:
        self._window = np.full(2 * reach + 1, 1 / (2 * reach + 1))
        self._history = History(2 * reach, np.float64)

    def process(self, values: NDArray) -> NDArray:
        return np.convolve(self._history.before(values), self._window, "valid")
