"""The channel emulator: payloads, encoded, as BPSK in white Gaussian noise."""

import math
import time
from bisect import bisect_left

import numpy as np
from numpy.typing import NDArray

from polarsdr.base import checks
from polarsdr.base.isa import load
from polarsdr.base.settings import FileName
from polarsdr.blocks.decoding.constant_frames import constant_payloads
from polarsdr.code.construction import noise_variance
from polarsdr.code.embedding import Code
from polarsdr.io.sent_payloads import FilePayloads, RandomPayloads, open_payloads
from polarsdr.stream.batches import Samples
from polarsdr.stream.block import EndOfStream, Source
from polarsdr.stream.context import Context

_BLOCK_SAMPLES = 1 << 17  # made at a time
_BLOCK_FRAMES = 1 << 14  # at most, so that one ZeroMQ message has room for a tag on each
_PERIOD_S = 1e-3  # between the batches of a paced stream
_BATCHES_PER_BUDGET = 4  # at least, so that a batch's own length uses little of a budget
_MAX_LAG_S = 1.0  # behind its pace, at which it warns


class Emulator(Source):
    """Sends codewords back to back, as BPSK in white Gaussian noise at `ebn0` dB.

    With `symbol_rate` it keeps that pace and never waits, like a radio. Without it, it runs flat
    out. `seed` settles the payloads and the noise, whatever the pace and the instruction set. The
    noise reaches 7.5σ. `input` is a file to send, or "-" for standard input, and `k` must then be
    whole bytes. It tags a file's last frame with its length, and any frame that would look like DC.
    """

    gives = Samples

    def __init__(
        self,
        code: Code,
        ebn0: float = 2.0,
        *,
        seed: int = 0,
        input: FileName | None = None,
        frames: int | None = None,
        symbol_rate: float | None = None,
        amplitude: float = 1.0,
    ) -> None:
        self._code, self._input = code, input
        self._seed = checks.integer("seed", seed, 0)
        self._frames = math.inf if frames is None else checks.integer("frames", frames, 1)
        self._rate = None if symbol_rate is None else checks.real("symbol_rate", symbol_rate, 1)
        self._amplitude = checks.real("amplitude", amplitude, 1e-30, 1e30)
        self._sigma = noise_variance(code.n, code.k, checks.real("ebn0", ebn0, -50, 100)) ** 0.5
        self._payloads: RandomPayloads | FilePayloads | None = None
        self._made = self._index = 0
        self._ready = np.zeros(0, np.float32)
        self._tags: list[tuple[int, int]] = []  # of the samples that are ready
        self._started = 0.0

    def open(self, context: Context) -> None:
        super().open(context)
        context.live, context.sample_rate = self._rate is not None, self._rate
        self._payloads = open_payloads(self._code.k, self._seed, self._input)
        if self._input:
            context.inputs.append(self._input)
        self._noise = np.random.SFC64([self._seed, 1])
        self._transmit = load("modem.dsp.noise").transmit
        self._period_s = min(_PERIOD_S, (context.budget_s or math.inf) / _BATCHES_PER_BUDGET)
        self._code.encode(np.zeros(self._code.k, np.uint8))  # builds its tables
        self._constants = constant_payloads(self._code)

    def start(self) -> None:
        self._started = time.monotonic()

    def read(self, timeout_s: float) -> Samples | None:
        if not len(self._ready):
            self._ready = self._make()
        count = len(self._ready) if self._rate is None else self._due(self._rate, timeout_s)
        if not count:
            return None
        data, self._ready = self._ready[:count], self._ready[count:]
        self._index += count
        arrival = self._started + self._index / self._rate if self._rate else time.monotonic()
        due = bisect_left(self._tags, (self._index,))
        tags, self._tags = tuple(self._tags[:due]), self._tags[due:]
        return Samples(data, self._index - count, arrival, clock_hz=self._rate, tags=tags)

    def close(self) -> None:
        if self._payloads:
            self._payloads.close()

    def _make(self) -> NDArray[np.float32]:
        """The next block of noisy samples. Raises `EndOfStream` after the last."""
        assert self._payloads
        n = self._code.n
        count = int(min(max(_BLOCK_SAMPLES // n, 1), _BLOCK_FRAMES, self._frames - self._made))
        if not count:
            raise EndOfStream
        try:
            payloads = self._payloads.get(self._made, count)
        except EOFError:
            raise EndOfStream from None
        self._tags = self._tags_for(payloads, self._payloads.padding)
        self._made += len(payloads)
        samples = np.empty((len(payloads), n), np.float32)
        if len(payloads):
            words = self._noise.random_raw((len(payloads), (n + 1) // 2))
            codewords = np.ascontiguousarray(self._code.encode(payloads))
            self._transmit(codewords, words, self._sigma, samples)
        if self._amplitude != 1:
            samples *= np.float32(self._amplitude)
        return samples.ravel()

    def _tags_for(self, payloads: NDArray[np.uint8], padding: int) -> list[tuple[int, int]]:
        width = -(-self._code.k // 8)
        is_constant = (payloads[:, None] == self._constants).all(axis=2).any(axis=1)
        lengths = dict.fromkeys(np.flatnonzero(is_constant).tolist(), width)
        if padding:
            lengths[len(payloads) - 1] = width - padding
        return [((self._made + row) * self._code.n, size) for row, size in lengths.items()]

    def _due(self, rate: float, timeout_s: float) -> int:
        """Wait for the next whole frames to be due, and return how many samples they have."""
        n = self._code.n
        wanted = min(max(int(rate * self._period_s) // n, 1) * n, len(self._ready))
        wait_s = self._started + (self._index + wanted) / rate - time.monotonic()
        if wait_s > 0:
            time.sleep(min(wait_s, timeout_s))
            return wanted if wait_s <= timeout_s else 0
        if wait_s < -_MAX_LAG_S:
            self.context.warn(f"the emulator is too slow for {rate:,.0f} symbols/s on this machine")
        return min(wanted + int(-wait_s * rate) // n * n, len(self._ready))
