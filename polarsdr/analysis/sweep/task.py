"""A worker's share of a sweep: draw noise, decode it with each decoder, and count.

Frames come in chunks of a fixed size. A chunk's noise follows from the seed, the Eb/N0 and its
index alone, so it does not matter who decodes it, or how often.
"""

import hashlib
import math
import threading
import time
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polarsdr.analysis.sweep.axes import DecoderChoice
from polarsdr.analysis.sweep.channels import Channel
from polarsdr.base import checks
from polarsdr.code.awgn import noisy_frames
from polarsdr.code.embedding import Code, mother_of
from polarsdr.code.polar import PolarCode
from polarsdr.decoders import registry
from polarsdr.decoders.decoder import Decoder
from polarsdr.decoders.result import COUNTERS
from polarsdr.decoders.variant_file import VariantFile
from polarsdr.stream.heap import keep_freed_memory

COUNTER_NAMES = COUNTERS.names or ()
# Sweeps of version 1 lack these, so they have a count of frames of their own.
ADDED_SUMS = ("judged_frames", "ml_errors", "baseline_errors", "frames_lost", "frames_won")
# What is summed over a point's frames. As float64, counts are exact up to 9e15.
SUMS = (
    "frames",
    "frame_errors",
    "undetected_errors",
    "bit_errors",
    "squared_bit_errors",
    "decode_seconds",
    *COUNTER_NAMES,
    *ADDED_SUMS,
)
FRAMES, FRAME_ERRORS = SUMS.index("frames"), SUMS.index("frame_errors")
NOISE_VERSION = 2  # how frames follow from the seed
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
        self.noise_version = NOISE_VERSION
        self.set_channel(Channel(), "ebn0", 0.0, False, None, 0.0)

    def set_channel(
        self,
        channel: Channel,
        axis: str,
        shift_db: float,
        design_each: bool,
        baseline: DecoderChoice | None,
        some_level: float,
    ) -> None:
        """`shift_db` is Es/N0 less Eb/N0."""
        self._channel, self._design_each = channel, checks.flag("design_each", design_each)
        self._axis, self.baseline = axis, baseline
        self._shift_db = shift_db * (axis == "esn0")
        self.settings = channel.describe() | {"axis": axis, "design_each": self._design_each}
        self.settings["channel_digest"] = channel.digest(
            self.code.n, 0.1 if axis == "probability" else 1.0
        )
        self.settings |= {"baseline": baseline and str(baseline), "esn0_shift_db": shift_db}
        self.code_at(some_level)

    def code_at(self, level: float) -> Code:
        if not self._design_each:
            return self.code
        if self._axis != "probability":
            return _designed(self.code, level - self._shift_db, None)
        # A binary symmetric channel counts as erasures of its Bhattacharyya parameter.
        is_bsc = self._channel.kind == "bsc"
        return _designed(self.code, 2.0, 2 * math.sqrt(level * (1 - level)) if is_bsc else level)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Experiment) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> tuple[object, ...]:
        settings = self.noise_version, *self.settings.values()
        return self.fingerprint, self.seed, self.list_size, self._variant_file, settings

    def variant_digest(self, choice: DecoderChoice) -> str | None:
        """Checks the choice's names. For a variant of the user's, it gives the file's digest."""
        file, keywords = self._variant_file, dict(choice.parameters)
        own = file.load() if file else []
        registry.check_keywords(choice.variant, keywords)
        name = registry.list_variant(choice.variant, keywords).name
        return file.digest if file and name in own else None

    def decoder(self, choice: DecoderChoice, ebn0_db: float) -> Decoder:
        """It is told the channel's Eb/N0 and the common list size, unless the choice has others."""
        hint = {} if self._axis == "probability" else {"ebn0": ebn0_db - self._shift_db}
        keywords: dict[str, Any] = hint | dict(choice.parameters)
        if "schedule" not in keywords:
            keywords.setdefault("list_size", self.list_size)
        with _REGISTRY_LOCK:
            if self._variant_file:
                self._variant_file.load()
            return Decoder(self.code_at(ebn0_db), choice.variant, **keywords)

    def warm_decoder(self, choice: DecoderChoice, level: float) -> Decoder:
        return _warm_decoder(self, choice, level)

    def chunk(
        self, level: float, index: int, noise_of: float | None = None
    ) -> tuple[NDArray[np.uint8], NDArray[np.float32]]:
        """The payloads and LLRs of one chunk, or of another level's chunk at this level."""
        key = round((level if noise_of is None else noise_of) * 1e6) % (1 << 32)
        seeds = np.random.SeedSequence(self.seed, spawn_key=(key, index))
        code, frames = self.code_at(level), self.chunk_frames
        if self.noise_version == 1:
            return noisy_frames(code, level, frames, np.random.default_rng(seeds))
        rng = np.random.Generator(np.random.SFC64(seeds))
        octets = rng.bit_generator.random_raw((frames, -(-code.k // 64))).view(np.uint8)
        payloads = np.unpackbits(octets, axis=1, count=code.k, bitorder="little")
        level -= 0 if callable(self._channel.kind) else self._shift_db
        return payloads, self._channel.llrs(code.encode(payloads), level, code.k / code.n, rng)


@lru_cache(maxsize=64)
def _designed(code: Code, ebn0_db: float, erasure: float | None) -> Code:
    if not isinstance(code, PolarCode) or code._origin not in ("ga", "bec"):
        raise ValueError("only the constructions ga and bec can be designed at each point")
    if erasure is None:
        return code._replace(construction=code._origin, design_ebn0=ebn0_db, rate_matching=None)
    return code._replace(construction="bec", design_erasure=erasure, rate_matching=None)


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
    keep_freed_memory()
    experiment, size = task.experiment, task.experiment.chunk_frames
    decoders = [_warm_decoder(experiment, choice, task.ebn0_db) for choice in task.frames]
    sums = np.zeros((len(decoders), len(task.chunks), len(SUMS)))
    start = time.perf_counter()
    baseline = experiment.baseline and _warm_decoder(experiment, experiment.baseline, task.ebn0_db)
    for column, index in enumerate(task.chunks):
        payloads, llrs = experiment.chunk(task.ebn0_db, index)
        failures = {}  # by decoder, so that the baseline runs once
        for row, wanted in enumerate(task.frames.values()):
            part = slice(max(0, wanted.start - index * size), max(0, wanted.stop - index * size))
            if not len(llrs[part]):
                continue
            sums[row, column, :-3], failed = _count(decoders[row], payloads[part], llrs[part])
            if len(failed) == len(llrs):
                failures[decoders[row]] = failed
            if baseline:
                if baseline not in failures:
                    failures[baseline] = _count(baseline, payloads, llrs)[1]
                theirs = failures[baseline][part]
                sums[row, column, -3:] = (
                    theirs.sum(),
                    (failed & ~theirs).sum(),
                    (theirs & ~failed).sum(),
                )
    return Outcome(sums, time.perf_counter() - start)


@lru_cache(maxsize=128)
def _warm_decoder(experiment: Experiment, choice: DecoderChoice, ebn0_db: float) -> Decoder:
    """Compiled and calibrated before it is timed."""
    decoder = experiment.decoder(choice, ebn0_db)
    _count(decoder, *noisy_frames(decoder.code, 2.0, 1))
    return decoder


def _count(
    decoder: Decoder, payloads: NDArray[np.uint8], llrs: NDArray[np.float32]
) -> tuple[list, NDArray[np.bool_]]:
    """The sums that need no baseline, and which frames failed."""
    start = time.thread_time()
    result = decoder.decode(llrs, sent=payloads)
    seconds = time.thread_time() - start
    row = f"u{math.gcd(payloads.shape[1], 8)}"  # up to eight bits at a time
    wrong = (np.ascontiguousarray(result.bits).view(row) != payloads.view(row)).any(axis=1)
    bit_errors = (result.bits[wrong] != payloads[wrong]).sum(axis=1, dtype=np.int64)
    failed, undetected = wrong | ~result.crc_ok, np.flatnonzero(wrong & result.crc_ok)
    ml_errors = 0
    if len(undetected):  # maximum likelihood errs too, if a codeword is likelier than the sent one
        sent, found = (decoder.code.encode(bits[undetected]) for bits in (payloads, result.bits))
        gains = np.where(sent != found, llrs[undetected] * (2.0 * sent - 1), 0).sum(axis=1)
        ml_errors = int(np.count_nonzero(gains > 0))
    return [
        len(llrs),
        np.count_nonzero(failed),
        len(undetected),
        bit_errors.sum(),
        (bit_errors**2).sum(),
        seconds,
        *(result.stats[name].sum() if name in result.stats else 0 for name in COUNTER_NAMES),
        len(llrs),
        ml_errors,
    ], failed


def _fingerprint(code: Code) -> str:
    """Tells codes apart by what they send, however they were described."""
    octets = np.frombuffer(hashlib.shake_128(b"polarsdr").digest(4 * code.k), np.uint8)
    codewords = code.encode(np.unpackbits(octets).reshape(32, code.k))
    digest = hashlib.sha256(f"{code.n},{code.k},{mother_of(code).unfrozen.tolist()}".encode())
    digest.update(np.packbits(codewords).tobytes())
    return digest.hexdigest()[:16]
