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
BITS_PER_SYMBOL = {"bpsk": 1, "qpsk": 2, "16qam": 4}
OwnChannel = Callable[[NDArray[np.uint8], float, np.random.Generator], ArrayLike]
_SURE = 30.0  # the LLR of a bit that cannot be wrong
_QAM_LEVELS = np.array([1, 3, -1, -3], np.float32) / np.float32(10**0.5)  # of bits 00 to 11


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
        if self.kind == "awgn" and bits < 4:  # QPSK is two of BPSK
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
        if bits < 4:
            found = (gains * (1 - 2 * sent.astype(np.float32)) + noise) * gains * (2 / variance)
        else:
            received = 2 * gains * _QAM_LEVELS[2 * sent[..., :2] + sent[..., 2:]] + noise
            a, b, c, d = (
                -((received - 2 * gains * at) ** 2) / (2 * variance) for at in _QAM_LEVELS
            )
            signs = np.logaddexp(a, b) - np.logaddexp(c, d)
            found = np.concatenate([signs, np.logaddexp(a, c) - np.logaddexp(b, d)], axis=2)
        llrs[:, order] = found.reshape(frames, -1)[:, :n]
        return llrs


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
