"""The payloads that the emulator sends. A receiver can make them again, to count errors."""

import numpy as np
from numpy.typing import NDArray

from polarsdr.base import checks
from polarsdr.io.files import Input


class RandomPayloads:
    """Each frame's bits follow from the seed and its number, so either end can make any of them."""

    padding = 0

    def __init__(self, k: int, seed: int) -> None:
        self._k, self._words = k, -(-k // 64)
        self._generator = np.random.PCG64([checks.integer("seed", seed, 0), 0])
        self._next = 0

    def get(self, first: int, count: int) -> NDArray[np.uint8]:
        """The (count, k) payload bits of the frames from number `first`."""
        if first != self._next:
            self._generator.advance((first - self._next) * self._words % 2**128)
        self._next = first + count
        words = self._generator.random_raw((count, self._words)).astype("<u8", copy=False)
        return np.unpackbits(words.view(np.uint8), axis=1, count=self._k)

    def close(self) -> None:
        """Do nothing, as there is no file."""


class FilePayloads:
    """A file's bytes, or those of standard input ("-"). Zeros fill the last frame.

    `padding` counts those bytes, once that frame has been given.
    """

    def __init__(self, k: int, path: str) -> None:
        if k % 8:
            raise ValueError(
                f"to send a file, k must be whole bytes, such as {k + -k % 8}: not {k}"
            )
        self._file = Input(path)
        self._size, self._partial = k // 8, b""
        self.padding = 0

    def get(self, first: int, count: int) -> NDArray[np.uint8]:
        """The bits of up to `count` frames, as (frames, k). Raises `EOFError` at the end.

        A pipe ignores `first`, and gives no frames while it is silent.
        """
        if self._file.size is not None:
            more = self._file.read_at(first * self._size, count * self._size) or None
        else:
            more = self._file.read(count * self._size - len(self._partial), timeout=0.05)
        if more is None and not self._partial:
            raise EOFError
        data = self._partial + (more or b"")
        if more is None or self._file.size is not None:
            self.padding = -len(data) % self._size
            data += bytes(self.padding)
        whole = len(data) - len(data) % self._size
        data, self._partial = data[:whole], data[whole:]
        return np.unpackbits(np.frombuffer(data, np.uint8).reshape(-1, self._size), axis=1)

    def close(self) -> None:
        """Close the file."""
        self._file.close()


def open_payloads(k: int, seed: int, path: str | None) -> RandomPayloads | FilePayloads:
    """The payloads of the file at `path`, or random ones without it."""
    return RandomPayloads(k, seed) if path is None else FilePayloads(k, path)
