"""The channels of a sweep, which turn codewords into true LLRs."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polarsdr.base import checks, isa

MODULATED = ("awgn", "rayleigh", "block-rayleigh")
NAMES = (*MODULATED, "bsc", "bec")
BITS_PER_SYMBOL = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
UserChannel = Callable[[NDArray[np.uint8], float, np.random.Generator], ArrayLike]
_SAMPLED_BITS = 1 << 19  # enough to estimate a channel's capacity to about 0.02 dB
_CERTAIN_LLR = 30.0  # the LLR of a bit that cannot be wrong
_MIN_EXPONENT = -700.0  # just above where float64 underflows, and so the largest LLR of QAM


@dataclass(frozen=True)
class SweepChannel:
    """A channel, its modulation, and the quantisation of its LLRs.

    The receiver knows the fading. With `llr_bits`, LLRs are rounded to multiples of `llr_step` and
    clipped to that many bits. The noise reaches 7.5σ, and its tails are right down to 10⁻¹².
    """

    kind: str | UserChannel = "awgn"
    modulation: str = "bpsk"
    llr_bits: int | None = None
    llr_step: float = 0.5

    def __post_init__(self) -> None:
        if not callable(self.kind):
            checks.choice("channel", self.kind, NAMES)
        checks.choice("modulation", self.modulation, BITS_PER_SYMBOL)
        if self.modulation != "bpsk" and self.kind not in MODULATED:
            raise ValueError(f"only {', '.join(MODULATED)} have a modulation")
        if self.llr_bits is not None:
            checks.integer("llr_bits", self.llr_bits, 2, 16)
        checks.real("llr_step", self.llr_step, 1e-6, 1e6)

    @property
    def takes_probability(self) -> bool:
        """Whether the channel's level is a probability, and not a ratio in dB."""
        return self.kind in ("bsc", "bec")

    @property
    def is_binary_awgn(self) -> bool:
        """Whether each bit sees BPSK in white noise, as it also does with QPSK."""
        return self.kind == "awgn" and BITS_PER_SYMBOL[self.modulation] <= 2

    def describe(self) -> dict[str, Any]:
        """Return the settings as `sweep.json` stores them."""
        about = {"channel": self.kind, "modulation": self.modulation, "llr_bits": self.llr_bits}
        if callable(self.kind):
            about["channel"] = getattr(self.kind, "__name__", type(self.kind).__name__)
        return about | {"llr_step": self.llr_step if self.llr_bits else None}

    def digest(self, n: int, level: float) -> str | None:
        """Hash a user's channel by its output, to detect a change. Built-in ones give None."""
        if not callable(self.kind):
            return None
        words = np.random.default_rng(0).integers(0, 2, (8, n), np.uint8)
        llrs = self.llrs(words, level, 1, np.random.default_rng(0))
        return hashlib.sha256(llrs.astype(np.float16).tobytes()).hexdigest()[:16]

    def all_zero_llrs(
        self, shape: tuple[int, int], level: float, rate: float, rng: np.random.Generator
    ) -> NDArray[np.float32]:
        """Draw (frames, n) LLRs of random words, with the signs of the all-zero codeword."""
        words = rng.integers(0, 2, shape, np.uint8)
        return self.llrs(words, level, rate, rng) * (1 - 2 * words.view(np.int8))

    def equivocations(self, n: int, level: float, rate: float) -> NDArray[np.float64]:
        """Estimate H(X|Y) in bits for each of `n` sent bits, by Monte Carlo."""
        rng, frames = np.random.default_rng(0), max(2, _SAMPLED_BITS // n)
        llrs = np.nan_to_num(self.all_zero_llrs((frames, n), level, rate, rng))
        samples = np.log2(1 + np.exp(-llrs.clip(-_CERTAIN_LLR, _CERTAIN_LLR), dtype=np.float64))
        means = samples.mean(axis=0)
        sampling_variance = samples.var(axis=0, ddof=1).mean() / frames
        # Shrink towards the common mean, keeping the differences that sampling does not explain.
        weight = 1 - sampling_variance / means.var() if means.var() > sampling_variance else 0.0
        return means.mean() + weight * (means - means.mean())

    def llrs(
        self, words: NDArray[np.uint8], level: float, rate: float, rng: np.random.Generator
    ) -> NDArray[np.float32]:
        """Send (frames, n) codewords of this `rate`, and return their float32 LLRs.

        `level` is the probability for "bsc" and "bec", and otherwise Eb/N0 in dB.
        """
        if callable(self.kind):
            llrs = np.asarray(self.kind(words, level, rng))
            if llrs.shape != words.shape or llrs.dtype.kind not in "fi":
                raise ValueError(
                    f"a channel must return real LLRs of shape {words.shape}, not {llrs.dtype} of "
                    f"shape {llrs.shape}"
                )
            llrs = llrs.astype(np.float32)
        elif self.takes_probability:
            llrs = self._discrete_llrs(words, level, rng)
        else:
            llrs = self._modulated_llrs(words, 1 / (2 * rate * 10 ** (level / 10)), rng)
        if self.llr_bits:
            largest, step = (1 << self.llr_bits - 1) - 1, np.float32(self.llr_step)
            llrs = np.rint(llrs / step).clip(-largest, largest) * step
        return llrs

    def _discrete_llrs(
        self, words: NDArray[np.uint8], probability: float, rng: np.random.Generator
    ) -> NDArray[np.float32]:
        """Erase ("bec") or invert ("bsc") each bit with this probability."""
        is_hit, signs = rng.random(words.shape) < probability, 1 - 2 * words.astype(np.float32)
        if self.kind == "bec" or probability == 0:
            intact, hit = _CERTAIN_LLR, 0.0
        else:
            intact = math.log((1 - probability) / probability)
            hit = -intact
        return signs * np.where(is_hit, np.float32(hit), np.float32(intact))

    def _modulated_llrs(
        self, words: NDArray[np.uint8], variance: float, rng: np.random.Generator
    ) -> NDArray[np.float32]:
        """Modulate, fade, add noise of `variance` per real sample, and demodulate.

        Each code bit has unit energy.
        """
        (frames, n), bits = words.shape, BITS_PER_SYMBOL[self.modulation]
        if self.is_binary_awgn:
            return _bpsk_with_noise(words, variance**0.5, rng, 2 / variance)
        symbols, gains = -(-n // bits), np.ones((1, 1, 1), np.float32)
        if self.kind != "awgn":
            shape = frames, symbols if self.kind == "rayleigh" else 1, 1
            gains = np.sqrt(rng.standard_exponential(shape)).astype(np.float32)
        order = _interleaver(n) if bits > 1 else np.arange(n)
        sent = np.zeros((frames, symbols * bits), np.uint8)
        sent[:, :n] = words[:, order]
        sent, llrs = sent.reshape(frames, symbols, bits), np.empty((frames, n), np.float32)
        noise = (
            _bpsk_with_noise(
                np.zeros((frames, symbols * min(bits, 2)), np.uint8), variance**0.5, rng
            )
            - 1
        )
        noise = noise.reshape(frames, symbols, -1)
        symbol_llrs: NDArray
        if bits < 4:
            symbol_llrs = (
                (gains * (1 - 2 * sent.astype(np.float32)) + noise) * gains * (2 / variance)
            )
        else:
            symbol_llrs = _qam_llrs(sent, gains, noise, variance)
        llrs[:, order] = symbol_llrs.reshape(frames, -1)[:, :n]
        return llrs


def _qam_llrs(
    sent: NDArray[np.uint8], gains: NDArray[np.float32], noise: NDArray[np.float32], variance: float
) -> NDArray[np.float64]:
    """Return the exact LLRs of (frames, symbols, bits). Even bits choose I, and odd bits Q."""
    labels, amplitudes = _gray_amplitudes(sent.shape[2] // 2)
    chosen = np.zeros(noise.shape, np.uint8)
    for first in range(0, sent.shape[2], 2):
        chosen = 2 * chosen + sent[..., first : first + 2]
    received = gains * amplitudes[chosen] + noise
    exponents = (received - gains * amplitudes[:, None, None, None]) ** 2 / (-2 * variance)
    likelihoods = np.exp(np.maximum(exponents - exponents.max(axis=0), _MIN_EXPONENT))
    ratios = [likelihoods[~ones].sum(axis=0) / likelihoods[ones].sum(axis=0) for ones in labels]
    return np.log(np.concatenate(ratios, axis=2))


@lru_cache
def _gray_amplitudes(bits: int) -> tuple[NDArray[np.bool_], NDArray[np.float64]]:
    """Return one axis of the Gray mapping of TS 38.211, clause 5.1, at unit energy per bit.

    The results are the (bits, 2^bits) binary digits of the labels, and their (2^bits,) amplitudes.
    """
    labels = (np.arange(1 << bits) >> np.arange(bits)[::-1, None] & 1).astype(bool)
    amplitudes = np.zeros(1 << bits)
    for place, ones in enumerate(labels[::-1]):
        amplitudes = np.where(ones, -1, 1) * (2**place - amplitudes)
    return labels, amplitudes * np.sqrt(bits / np.mean(amplitudes**2))


def _bpsk_with_noise(
    words: NDArray[np.uint8], sigma: float, rng: np.random.Generator, scale: float = 1.0
) -> NDArray[np.float32]:
    samples, seeds = np.empty(words.shape, np.float32), rng.bit_generator.random_raw(64)
    kernel = isa.load("modem.dsp.noise")
    kernel.transmit_scaled(np.ascontiguousarray(words), seeds, sigma, scale, samples)
    return samples


@lru_cache(maxsize=16)
def _interleaver(n: int) -> NDArray[np.intp]:
    """Return a fixed pseudo-random order, so that neighbouring code bits share no symbol."""
    keys = np.frombuffer(hashlib.shake_128(b"interleaver").digest(8 * n), "<u8")
    return np.argsort(keys, kind="stable")
