"""A worker's share of a sweep: draw noise, decode it with each decoder, and count."""

import math
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from polarsdr.analysis.sweep.experiment import Experiment
from polarsdr.analysis.sweep.named_decoders import NamedDecoder, UserDecoderAdapter
from polarsdr.base.heap import keep_freed_memory
from polarsdr.code.awgn import noisy_frames
from polarsdr.code.embedding import Code
from polarsdr.decoders.decoder import Decoder
from polarsdr.decoders.result import COUNTERS

COUNTER_NAMES = COUNTERS.names or ()
PAIRED_SUMS = ("baseline_errors", "frames_lost", "frames_won")
# Sweep format 1 lacks these, so they have a frame count of their own, "judged_frames".
SUMS_SINCE_FORMAT_2 = ("judged_frames", "ml_errors", *PAIRED_SUMS)
# What is summed over a point's frames. As float64, counts are exact up to 9e15.
SUMS = (
    "frames",
    "frame_errors",
    "undetected_errors",
    "bit_errors",
    "squared_bit_errors",
    "decode_seconds",
    *COUNTER_NAMES,
    *SUMS_SINCE_FORMAT_2,
)
FRAMES, FRAME_ERRORS = SUMS.index("frames"), SUMS.index("frame_errors")


@dataclass(frozen=True)
class Task:
    """The chunks that a worker is to decode at one level."""

    experiment: Experiment
    level: float
    chunks: range
    frames: dict[NamedDecoder, range]  # what each decoder still lacks, in these chunks or later
    codes: Mapping[NamedDecoder, Code] = field(default_factory=dict)  # with design_each


@dataclass(frozen=True)
class TaskResult:
    """A task's sums, and the wall-clock seconds that it took."""

    sums: NDArray[np.float64]  # (decoders, chunks, SUMS)
    seconds: float


def run_task(task: Task) -> TaskResult:
    """Draw each chunk once, decode it with every decoder that lacks it, and count."""
    keep_freed_memory()
    experiment, size = task.experiment, task.experiment.chunk_frames
    baseline = experiment.baseline
    decoders = {
        each: _warm_decoder(
            experiment, each, task.level, task.codes.get(each), threading.get_ident()
        )
        for each in filter(None, [*task.frames, baseline])
    }
    sums = np.zeros((len(task.frames), len(task.chunks), len(SUMS)))
    start = time.perf_counter()
    # The cache holds one chunk for each code, so decoders of the same code share it.
    draw_chunk = lru_cache(len(set(task.codes.values())) or 1)(experiment.chunk)
    for column, index in enumerate(task.chunks):
        failures = {}  # by decoder, so that the baseline runs once
        for row, (named, wanted) in enumerate(task.frames.items()):
            first = index * size
            part = slice(max(0, wanted.start - first), min(size, wanted.stop - first))
            if part.start >= part.stop:
                continue
            payloads, llrs = draw_chunk(task.level, index, task.codes.get(named))
            own_sums, failed = _count(decoders[named], payloads[part], llrs[part])
            sums[row, column, : len(own_sums)] = own_sums
            if len(failed) == size:
                failures[named] = failed
            if baseline:
                if baseline not in failures:
                    frames = draw_chunk(task.level, index, task.codes.get(baseline))
                    failures[baseline] = _count(decoders[baseline], *frames)[1]
                baseline_failed = failures[baseline][part]
                lost, won = failed & ~baseline_failed, baseline_failed & ~failed
                paired = baseline_failed.sum(), lost.sum(), won.sum()
                sums[row, column, -len(PAIRED_SUMS) :] = paired
    return TaskResult(sums, time.perf_counter() - start)


@lru_cache(maxsize=128)
def _warm_decoder(
    experiment: Experiment, named: NamedDecoder, level: float, code: Code | None, _thread: int
) -> Decoder | UserDecoderAdapter:
    """Build a decoder and run it once, so that no compilation is timed.

    Each thread gets its own, since a user's decoder may keep state.
    """
    decoder = experiment.decoder(named.recipe, level, code)
    _count(decoder, *noisy_frames(decoder.code, 2.0, 1))
    return decoder


def _count(
    decoder: Decoder | UserDecoderAdapter, payloads: NDArray[np.uint8], llrs: NDArray[np.float32]
) -> tuple[list, NDArray[np.bool_]]:
    """Decode, and return all sums but `PAIRED_SUMS`, and the (frames,) mask of failures."""
    start = time.thread_time()
    result = decoder.decode(llrs, sent=payloads)
    seconds = time.thread_time() - start
    word = f"u{math.gcd(payloads.shape[1], 8)}"  # compares up to eight bits at a time
    wrong = (np.ascontiguousarray(result.bits).view(word) != payloads.view(word)).any(axis=1)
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
