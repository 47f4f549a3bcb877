"""The channels of a sweep: from codewords to the true LLRs with which they arrive."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polarsdr.base import checks, isa

NAMES = ("awgn", "rayleigh", "block-rayleigh", "bsc", "bec")
BITS_PER_SYMBOL = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
OwnChannel = Callable[[NDArray[np.uint8], float, np.random.Generator], ArrayLike]
_SAMPLED_BITS = 1 << 19  # they tell a channel's capacity to about 0.02 dB
_SURE = 30.0  # the LLR of a bit that cannot be wrong
_LEAST_EXPONENT = -700.0  # just above where float64 underflows, and so the largest LLR of QAM


@dataclass(frozen=True)
class Channel:
    """Receivers know the fading. With `llr_bits`, LLRs are rounded to multiples of `llr_step`."""

    kind: str | OwnChannel = "awgn"
    modulation: str = "bpsk"
    llr_bits: int | None = None
    llr_step: float = 0.5

    def __post_init__(self) -> None:
        if not callable(self.kind):
            checks.choice("channel", self.kind, NAMES)
        checks.choice("modulation", self.modulation, BITS_PER_SYMBOL)
        if self.modulation != "bpsk" and self.kind not in NAMES[:3]:
            raise ValueError(f"only {', '.join(NAMES[:3])} have a modulation")
        if self.llr_bits is not None:
            checks.integer("llr_bits", self.llr_bits, 2, 16)
        checks.real("llr_step", self.llr_step, 1e-6, 1e6)

    @property
    def takes_probability(self) -> bool:
        return self.kind in ("bsc", "bec")

    @property
    def is_plain(self) -> bool:
        """Whether each bit fares as BPSK in white noise. QPSK is two of that."""
        return self.kind == "awgn" and BITS_PER_SYMBOL[self.modulation] <= 2

    def describe(self) -> dict[str, Any]:
        about = {"channel": self.kind, "modulation": self.modulation, "llr_bits": self.llr_bits}
        if callable(self.kind):
            about["channel"] = getattr(self.kind, "__name__", type(self.kind).__name__)
        return about | {"llr_step": self.llr_step if self.llr_bits else None}

    def digest(self, n: int, level: float) -> str | None:
        """Of what a user's function makes of some words, so that a changed one shows."""
        if not callable(self.kind):
            return None
        words = np.random.default_rng(0).integers(0, 2, (8, n), np.uint8)
        llrs = self.llrs(words, level, 1, np.random.default_rng(0))
        return hashlib.sha256(llrs.astype(np.float16).tobytes()).hexdigest()[:16]

    def zero_word_llrs(
        self, shape: tuple[int, int], level: float, rate: float, rng: np.random.Generator
    ) -> NDArray[np.float32]:
        """Those of random words, with their signs turned as if zeros had been sent."""
        words = rng.integers(0, 2, shape, np.uint8)
        return self.llrs(words, level, rate, rng) * (1 - 2 * words.view(np.int8))

    def equivocations(self, n: int, level: float, rate: float) -> NDArray[np.float64]:
        """For each of `n` sent bits, the share of it that its LLR leaves unknown, by sampling."""
        rng, frames = np.random.default_rng(0), max(2, _SAMPLED_BITS // n)
        llrs = np.nan_to_num(self.zero_word_llrs((frames, n), level, rate, rng)).clip(-_SURE, _SURE)
        unknown = np.log2(1 + np.exp(-llrs, dtype=np.float64))
        each, scatter = unknown.mean(axis=0), unknown.var(axis=0, ddof=1).mean() / frames
        # Of the differences between the bits, keep only the share that sampling does not explain.
        real_share = 1 - scatter / each.var() if each.var() > scatter else 0.0
        return each.mean() + real_share * (each - each.mean())

    def llrs(
        self, words: NDArray[np.uint8], level: float, rate: float, rng: np.random.Generator
    ) -> NDArray[np.float32]:
        """`level` is the probability, or Eb/N0 in dB."""
        if callable(self.kind):
            llrs = np.asarray(self.kind(words, level, rng))
            if llrs.shape != words.shape or llrs.dtype.kind not in "fi":
                raise ValueError(
                    f"a channel must return real LLRs of shape {words.shape}, not {llrs.dtype} of "
                    f"shape {llrs.shape}"
                )
            llrs = llrs.astype(np.float32)
        elif self.takes_probability:
            is_hit, signs = rng.random(words.shape) < level, 1 - 2 * words.astype(np.float32)
            size = _SURE if self.kind == "bec" or not level else math.log((1 - level) / level)
            llrs = signs * np.where(
                is_hit, np.float32(-size * (self.kind == "bsc")), np.float32(size)
            )
        else:
            llrs = self._through_noise(words, 1 / (2 * rate * 10 ** (level / 10)), rng)
        if self.llr_bits:
            most = (1 << self.llr_bits - 1) - 1
            llrs = np.rint(llrs / np.float32(self.llr_step)).clip(-most, most) * np.float32(
                self.llr_step
            )
        return llrs

    def _through_noise(
        self, words: NDArray[np.uint8], variance: float, rng: np.random.Generator
    ) -> NDArray[np.float32]:
        """`variance` is that of each real sample, where each bit has unit energy."""
        (frames, n), bits = words.shape, BITS_PER_SYMBOL[self.modulation]
        if self.is_plain:
            return _noisy(words, variance**0.5, rng, 2 / variance)
        symbols, gains = -(-n // bits), np.ones((1, 1, 1), np.float32)
        if self.kind != "awgn":
            shape = frames, symbols if self.kind == "rayleigh" else 1, 1
            gains = np.sqrt(rng.standard_exponential(shape)).astype(np.float32)
        order = _interleaver(n) if bits > 1 else np.arange(n)
        sent = np.zeros((frames, symbols * bits), np.uint8)
        sent[:, :n] = words[:, order]
        sent, llrs = sent.reshape(frames, symbols, bits), np.empty((frames, n), np.float32)
        noise = _noisy(np.zeros((frames, symbols * min(bits, 2)), np.uint8), variance**0.5, rng) - 1
        noise = noise.reshape(frames, symbols, -1)
        found: NDArray
        if bits < 4:
            found = (gains * (1 - 2 * sent.astype(np.float32)) + noise) * gains * (2 / variance)
        else:
            found = _qam_llrs(sent, gains, noise, variance)
        llrs[:, order] = found.reshape(frames, -1)[:, :n]
        return llrs


def _qam_llrs(
    sent: NDArray[np.uint8], gains: NDArray[np.float32], noise: NDArray[np.float32], variance: float
) -> NDArray[np.float64]:
    """Exact LLRs of (frames, symbols, bits), whose even bits choose I and whose odd bits Q."""
    labels, amplitudes = _gray_amplitudes(sent.shape[2] // 2)
    chosen = np.zeros(noise.shape, np.uint8)
    for first in range(0, sent.shape[2], 2):
        chosen = 2 * chosen + sent[..., first : first + 2]
    received = gains * amplitudes[chosen] + noise
    exponents = (received - gains * amplitudes[:, None, None, None]) ** 2 / (-2 * variance)
    likelihoods = np.exp(np.maximum(exponents - exponents.max(axis=0), _LEAST_EXPONENT))
    ratios = [likelihoods[~ones].sum(axis=0) / likelihoods[ones].sum(axis=0) for ones in labels]
    return np.log(np.concatenate(ratios, axis=2))


@lru_cache
def _gray_amplitudes(bits: int) -> tuple[NDArray[np.bool_], NDArray[np.float64]]:
    """One axis as in 3GPP TS 38.211, 5.1: each bit of each label, and the labels' amplitudes.

    Each bit has unit energy.
    """
    labels = (np.arange(1 << bits) >> np.arange(bits)[::-1, None] & 1).astype(bool)
    amplitudes = np.zeros(1 << bits)
    for place, ones in enumerate(labels[::-1]):
        amplitudes = np.where(ones, -1, 1) * (2**place - amplitudes)
    return labels, amplitudes * np.sqrt(bits / np.mean(amplitudes**2))


def _noisy(
    words: NDArray[np.uint8], sigma: float, rng: np.random.Generator, scale: float = 1.0
) -> NDArray[np.float32]:
    samples, seeds = np.empty(words.shape, np.float32), rng.bit_generator.random_raw(64)
    kernel = isa.load("modem.dsp.noise")
    kernel.transmit_scaled(np.ascontiguousarray(words), seeds, sigma, scale, samples)
    return samples


@lru_cache(maxsize=16)
def _interleaver(n: int) -> NDArray[np.intp]:
    """Fixed and patternless, since neighbours in a polar codeword should not share a symbol."""
    keys = np.frombuffer(hashlib.shake_128(b"interleaver").digest(8 * n), "<u8")
    return np.argsort(keys, kind="stable")
