"""The payloads that the emulator sends, and the block that lets a receiver check them."""

import os
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from polarsdr import checks
from polarsdr.code.mother import Code
from polarsdr.io.files import Input
from polarsdr.stream.batches import SoftFrames
from polarsdr.stream.block import Block, EndOfStream
from polarsdr.stream.context import Context, RunError


class RandomPayloads:
    """Each frame's bits follow from the seed and its number, so either end can make any of them."""

    def __init__(self, k: int, seed: int) -> None:
        self._k, self._words = k, -(-k // 64)
        self._generator = np.random.PCG64([checks.integer("seed", seed, 0), 0])
        self._next = 0

    def get(self, first: int, count: int) -> NDArray[np.uint8]:
        if first != self._next:
            self._generator.advance((first - self._next) * self._words % 2**128)
        self._next = first + count
        words = self._generator.random_raw((count, self._words)).astype("<u8", copy=False)
        return np.unpackbits(words.view(np.uint8), axis=1, count=self._k)

    def close(self) -> None:
        pass


class FilePayloads:
    """A file's bytes, or those of standard input ("-"). Zeros fill the last frame."""

    def __init__(self, k: int, path: str) -> None:
        if k % 8:
            raise ValueError(
                f"to send a file, k must be whole bytes, such as {k + -k % 8}: not {k}"
            )
        self._file = Input(path)
        self._size, self._partial = k // 8, b""

    def get(self, first: int, count: int) -> NDArray[np.uint8]:
        """Up to `count` frames: none while a pipe is silent. Raises `EndOfStream` at the end."""
        if self._file.size is not None:
            more = self._file.read_at(first * self._size, count * self._size) or None
        else:
            more = self._file.read(count * self._size - len(self._partial), timeout=0.05)
        if more is None and not self._partial:
            raise EndOfStream
        data = self._partial + (more or b"")
        if more is None or self._file.size is not None:
            data += bytes(-len(data) % self._size)
        whole = len(data) - len(data) % self._size
        data, self._partial = data[:whole], data[whole:]
        return np.unpackbits(np.frombuffer(data, np.uint8).reshape(-1, self._size), axis=1)

    def close(self) -> None:
        self._file.close()


def open_payloads(k: int, seed: int, path: str | None) -> RandomPayloads | FilePayloads:
    return RandomPayloads(k, seed) if path is None else FilePayloads(k, path)


class Checker(Block):
    """Tells the decoder what an emulator with this `seed` or `input` sent, to count errors."""

    takes = gives = SoftFrames

    def __init__(self, code: Code, seed: int = 0, input: str | None = None) -> None:
        self._code, self._seed, self._input = code, checks.integer("seed", seed, 0), input
        if input == "-" or (input and os.path.exists(input) and not os.path.isfile(input)):
            raise ValueError(
                f"{input} is not a regular file, so it cannot be read twice, to send and to check. "
                "Run emulator and zmq-rx instead."
            )
        self._payloads: RandomPayloads | FilePayloads | None = None

    def open(self, context: Context) -> None:
        super().open(context)
        self._payloads = open_payloads(self._code.k, self._seed, self._input)
        context.sent_known = True
        context.inputs += [self._input] if self._input else []

    def process(self, batch: SoftFrames) -> Iterator[SoftFrames]:
        assert self._payloads
        first = int(batch.rows["sample_index"][0]) // self._code.n
        try:
            sent = self._payloads.get(first, len(batch))
        except EndOfStream:
            sent = np.zeros((0, 0), np.uint8)
        if len(sent) < len(batch):
            raise RunError(f"frames arrive from beyond the end of {self._input}")
        yield replace(batch, sent=sent)

    def close(self) -> None:
        if self._payloads:
            self._payloads.close()
