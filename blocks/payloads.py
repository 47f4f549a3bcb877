"""Lets a receiver check its frames against the payloads that the emulator sent."""

import os
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from polarsdr.base import checks
from polarsdr.base.settings import FileName
from polarsdr.code.embedding import Code
from polarsdr.io.sent_payloads import FilePayloads, RandomPayloads, open_payloads
from polarsdr.stream.batches import SoftFrames
from polarsdr.stream.block import Block
from polarsdr.stream.context import Context, RunError


class Checker(Block):
    """Tells the decoder what an emulator with this `seed` or `input` sent, to count errors."""

    takes = gives = SoftFrames

    def __init__(self, code: Code, seed: int = 0, input: FileName | None = None) -> None:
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
        context.edge.sent_known = True
        if self._input:
            context.inputs.append(self._input)

    def process(self, batch: SoftFrames) -> Iterator[SoftFrames]:
        assert self._payloads
        first = int(batch.rows["sample_index"][0]) // self._code.n
        try:
            sent = self._payloads.get(first, len(batch))
        except EOFError:
            sent = np.zeros((0, 0), np.uint8)
        if len(sent) < len(batch):
            raise RunError(f"frames arrive from beyond the end of {self._input}")
        yield replace(batch, sent=sent)

    def close(self) -> None:
        if self._payloads:
            self._payloads.close()
