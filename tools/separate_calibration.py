"""`prune-sum`'s calibration and pruning in plain numpy, sharing no code with the engines."""

import numpy as np
from numpy.typing import NDArray

from polarsdr import PolarCode


class _ListDecoder:
    """A list decoder that keeps each path's surprisal at every bit: −ln of its share of the list.

    With a `table`, it prunes the paths whose surprisal exceeds the entry for that bit.
    """

    def __init__(
        self, code: PolarCode, size: int, fast: bool, exact: bool, table: NDArray | None = None
    ) -> None:
        self.table = np.full(code.n, np.inf) if table is None else table
        self.live_paths = np.zeros(code.n)  # as each node ends
        self.unfrozen = np.isin(np.arange(code.n), code.info_positions)
        self.size, self.fast, self.exact = size, fast, exact
        self.metrics, self.surprisals = np.zeros(1), np.zeros((1, code.n))

    def decode(self, llrs: NDArray, start: int) -> tuple[NDArray, NDArray]:
        """The paths' codewords for these LLRs, and the rows of `llrs` that they come from."""
        length = llrs.shape[1]
        unfrozen = self.unfrozen[start : start + length]
        if length == 1 or (self.fast and (unfrozen.all() or not unfrozen[:-1].any())):
            return self._node(llrs, start, unfrozen)
        a, b = np.hsplit(llrs, 2)
        f = np.sign(a * b) * np.minimum(abs(a), abs(b))
        if self.exact:
            f = np.logaddexp(0, a + b) - np.logaddexp(a, b)
        left, first = self.decode(f, start)
        right, second = self.decode(
            b[first] + np.where(left, -1, 1) * a[first], start + length // 2
        )
        return np.hstack([left[second] ^ right, right]), first[second]

    def _node(self, llrs: NDArray, start: int, unfrozen: NDArray) -> tuple[NDArray, NDArray]:
        rows, length = np.arange(len(llrs)), len(unfrozen)
        words = (llrs < 0) & unfrozen.all()
        self.metrics = self.metrics + np.where(words, llrs, -llrs).clip(min=0).sum(axis=1)
        if self.exact:
            self.metrics += np.log1p(np.exp(-abs(llrs))).sum(axis=1)
        if unfrozen.all():
            worst = slice(start, start + length)
            for step in range(min(length, self.size - 1)):
                flips = np.arange(length) == abs(llrs[rows]).argsort(axis=1)[:, step, None]
                words, rows = self._split(words, rows, flips, abs(llrs[rows])[flips], worst)
        elif unfrozen.any():
            last = slice(start + length - 1, start + length)
            words, rows = self._split(words, rows, True, llrs.sum(axis=1), last)
        self.live_paths[start : start + length] = len(rows)
        return words, rows

    def _split(
        self, words: NDArray, rows: NDArray, flips: NDArray | bool, costs: NDArray, bits: slice
    ) -> tuple[NDArray, NDArray]:
        metrics = np.r_[self.metrics, self.metrics + costs]
        kept = metrics.argsort()[: self.size]
        surprisals = metrics[kept] + np.logaddexp.reduce(-metrics[kept])
        count = max(1, np.count_nonzero(surprisals <= self.table[bits.start]))
        kept, surprisals = kept[:count], surprisals[:count]
        self.metrics, self.surprisals = metrics[kept], self.surprisals[kept % len(words)]
        self.surprisals[:, bits] = np.maximum(self.surprisals[:, bits], surprisals[:, None])
        return np.vstack([words, words ^ flips])[kept], rows[kept % len(words)]


def separate_table(
    code: PolarCode, sent: NDArray, llrs: NDArray, size: int, fast: bool, exact: bool
) -> NDArray[np.float64]:
    """At each bit, the right path's greatest surprisal in any frame where it stayed in the list."""
    table = np.zeros(code.n)
    for codeword, frame in zip(code.encode(sent), llrs.astype(float), strict=True):
        decoder = _ListDecoder(code, size, fast, exact)
        right = (decoder.decode(frame[None], 0)[0] == codeword).all(axis=1)
        table = np.maximum(table, decoder.surprisals[right].max(axis=0, initial=0))
    return table


def separate_paths(
    code: PolarCode, llrs: NDArray, size: int, fast: bool, exact: bool, table: NDArray
) -> float:
    """The mean live paths of these frames, when the thresholds in `table` prune the list."""
    total = 0.0
    for frame in llrs.astype(float):
        decoder = _ListDecoder(code, size, fast, exact, table)
        decoder.decode(frame[None], 0)
        total += decoder.live_paths[code.info_positions].mean()
    return total / len(llrs)
