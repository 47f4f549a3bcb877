"""A worker's share of a sweep: draw noise, decode it with each decoder, and count.

Frames come in chunks of a fixed size. A chunk's noise follows from the seed, the Eb/N0 and its
index alone, so it does not matter who decodes it, or how often.
"""

import hashlib
import threading
import time
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from polarsdr.analysis.sweep.axes import DecoderChoice
from polarsdr.code.awgn import noisy_frames
from polarsdr.code.embedding import Code, mother_of
from polarsdr.decoders import registry
from polarsdr.decoders.decoder import Decoder
from polarsdr.decoders.result import COUNTERS
from polarsdr.decoders.variant_file import VariantFile

COUNTER_NAMES = COUNTERS.names or ()
# What is summed over a point's frames. As float64, counts are exact up to 9e15.
SUMS = (
    "frames",
    "frame_errors",
    "undetected_errors",
    "bit_errors",
    "squared_bit_errors",
    "decode_seconds",
    *COUNTER_NAMES,
)
FRAMES, FRAME_ERRORS = SUMS.index("frames"), SUMS.index("frame_errors")
CHUNK_SAMPLES = 1 << 18
# The threads of a Dask worker may serve sweeps whose files give one name different meanings.
_REGISTRY_LOCK = threading.Lock()


class Experiment:
    """What all points share. The code and the seed fix every frame."""

    def __init__(
        self, code: Code, seed: int, list_size: int, variant_file: VariantFile | None = None
    ) -> None:
        self.code, self.seed, self.list_size = code, seed, list_size
        self._variant_file = variant_file
        self.chunk_frames = max(1, CHUNK_SAMPLES // max(code.n, 64))
        self.fingerprint = _fingerprint(code)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Experiment) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> tuple[object, ...]:
        return self.fingerprint, self.seed, self.list_size, self._variant_file

    def variant_digest(self, choice: DecoderChoice) -> str | None:
        """Checks the choice's names. For a variant of the user's, it gives the file's digest."""
        file, keywords = self._variant_file, dict(choice.parameters)
        own = file.load() if file else []
        registry.check_keywords(choice.variant, keywords)
        name = registry.list_variant(choice.variant, keywords).name
        return file.digest if file and name in own else None

    def decoder(self, choice: DecoderChoice, ebn0_db: float) -> Decoder:
        """It is told the channel's Eb/N0 and the common list size, unless the choice has others."""
        keywords = {"ebn0": ebn0_db, **dict(choice.parameters)}
        if "schedule" not in keywords:
            keywords.setdefault("list_size", self.list_size)
        with _REGISTRY_LOCK:
            if self._variant_file:
                self._variant_file.load()
            return Decoder(self.code, choice.variant, **keywords)

    def chunk(self, ebn0_db: float, index: int) -> tuple[NDArray[np.uint8], NDArray[np.float32]]:
        """The payloads and LLRs of one chunk."""
        level = round(ebn0_db * 1e6) % (1 << 32)
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(level, index)))
        return noisy_frames(self.code, ebn0_db, self.chunk_frames, rng)


@dataclass(frozen=True)
class Task:
    experiment: Experiment
    ebn0_db: float
    chunks: range
    frames: dict[DecoderChoice, range]  # what each decoder still lacks, in these chunks or later


@dataclass(frozen=True)
class Outcome:
    sums: NDArray[np.float64]  # (decoders, chunks, SUMS)
    seconds: float


def run_task(task: Task) -> Outcome:
    experiment, size = task.experiment, task.experiment.chunk_frames
    decoders = [_warm_decoder(experiment, choice, task.ebn0_db) for choice in task.frames]
    sums = np.zeros((len(decoders), len(task.chunks), len(SUMS)))
    start = time.perf_counter()
    for column, index in enumerate(task.chunks):
        payloads, llrs = experiment.chunk(task.ebn0_db, index)
        for row, wanted in enumerate(task.frames.values()):
            part = slice(max(0, wanted.start - index * size), max(0, wanted.stop - index * size))
            if len(llrs[part]):
                sums[row, column] = _count(decoders[row], payloads[part], llrs[part])
    return Outcome(sums, time.perf_counter() - start)


@lru_cache(maxsize=128)
def _warm_decoder(experiment: Experiment, choice: DecoderChoice, ebn0_db: float) -> Decoder:
    """Compiled and calibrated before it is timed."""
    decoder = experiment.decoder(choice, ebn0_db)
    _count(decoder, *noisy_frames(experiment.code, ebn0_db, 1))
    return decoder


def _count(decoder: Decoder, payloads: NDArray[np.uint8], llrs: NDArray[np.float32]) -> list:
    start = time.thread_time()
    result = decoder.decode(llrs, sent=payloads)
    seconds = time.thread_time() - start
    differences = result.bits != payloads
    wrong = differences.any(axis=1)
    bit_errors = differences[wrong].sum(axis=1, dtype=np.int64)
    return [
        len(llrs),
        np.count_nonzero(wrong | ~result.crc_ok),
        np.count_nonzero(wrong & result.crc_ok),
        bit_errors.sum(),
        (bit_errors**2).sum(),
        seconds,
        *(result.stats[name].sum() if name in result.stats else 0 for name in COUNTER_NAMES),
    ]


def _fingerprint(code: Code) -> str:
    """Tells codes apart by what they send, however they were described."""
    octets = np.frombuffer(hashlib.shake_128(b"polarsdr").digest(4 * code.k), np.uint8)
    codewords = code.encode(np.unpackbits(octets).reshape(32, code.k))
    digest = hashlib.sha256(f"{code.n},{code.k},{mother_of(code).unfrozen.tolist()}".encode())
    digest.update(np.packbits(codewords).tobytes())
    return digest.hexdigest()[:16]
