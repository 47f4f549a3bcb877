"""Candidates, and soft output after Yuan, Duffy and Médard's soft-output SCL (2024)."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from polarsdr.code.embedding import Code, embedding_of, mother_of
from polarsdr.decoders.result import Candidates
from polarsdr.decoders.soft.codewords import (
    MOST_LANES,
    Bits,
    ExactListDecoder,
    discrepancies,
    exact_metric_offsets,
    finite,
)

_LEAST_LIST = 8  # of the exact list: a longer one estimates better, and takes longer
_CHUNK_BITS = 1 << 19  # paths times bits at a time, which bounds the temporary arrays
_LARGEST_EXPONENT = 600  # keeps exp(LLR) finite in float64
# Set on RM(128, 64) at 1 and 2.5 dB: the second list's size, the missed codewords' share above
# which it runs, and the decision's share below which it does not.
_SECOND_LIST, _NEGLIGIBLE, _LEAST_CONFIDENCE = 32, 1e-4, 1e-2
# Standard deviations, and ln of the probability that a normal variable exceeds them.
_Z_SCORES = np.linspace(30, -8, 153)
_LOG_TAILS = np.log([math.erfc(z_score / math.sqrt(2)) / 2 for z_score in _Z_SCORES])


class SoftOutput:
    """Rates a decoder's results: its list's metrics, and the probability that it is right."""

    def __init__(self, code: Code, list_size: int) -> None:
        self._embedding, self._decoder = embedding_of(code), ExactListDecoder(mother_of(code))
        self._n, self._size = code.n, min(max(list_size, _LEAST_LIST), MOST_LANES)
        # Without a CRC or dynamic frozen bits, a wrong path passes later frozen bits more often
        # than by chance, so the missed codewords' share comes out too low, most of all on a
        # Reed-Muller code. Where that share matters, a longer list rates the frame again.
        is_plain = not len(mother_of(code).checks) and not mother_of(code).parity_bits
        self._sizes = [self._size]
        if is_plain and self._size < _SECOND_LIST:
            self._sizes.append(_SECOND_LIST)
        if len(self._embedding.to_mother(np.zeros((1, code.n), np.float32))) > 1:
            raise ValueError(f"candidates and soft output need one block a frame: {code!r} has two")

    def chunks(self, frames: int, size: int = 0) -> Iterator[slice]:
        """Yield slices of `frames`, each small enough for lists of `size` to fit in memory."""
        step = max(_CHUNK_BITS // (max(size, self._size) * self._decoder.mother.n), 1)
        return (slice(first, first + step) for first in range(0, frames, step))

    def candidates(
        self, blocks: NDArray, words: Bits, counts: NDArray, decided: Bits, exact: bool
    ) -> Candidates:
        """Sort and rate a list's (frames, L, n) codewords, of which the first `counts` are live.

        `blocks` holds the mother code's LLRs, and `decided` the payloads that the decoder chose.
        """
        llrs = np.nan_to_num(np.clip(blocks, -1e30, 1e30, dtype=np.float32))
        bits, valid = self._decoder.read(words)
        bits = self._embedding.from_mother(bits.reshape(-1, bits.shape[2]))
        bits = bits.reshape(*words.shape[:2], -1)
        metrics = discrepancies(llrs, words) + (exact_metric_offsets(llrs)[:, None] if exact else 0)
        is_empty = np.arange(words.shape[1]) >= counts[:, None]
        bits[is_empty], valid[is_empty], metrics[is_empty] = 0, False, np.inf
        # Integers can break a near tie the other way. The decision stays first among its kind.
        is_eligible = valid | ~valid.any(axis=1, keepdims=True)
        is_chosen = (bits == decided[:, None]).all(axis=2) & is_eligible & ~is_empty
        is_chosen &= is_chosen.cumsum(axis=1) == 1
        least = np.where(is_eligible, metrics, np.inf).min(axis=1, keepdims=True)
        metrics = np.where(is_chosen, least, metrics)
        order = np.arange(len(bits))[:, None], np.lexsort((~is_chosen, metrics))
        return Candidates(bits[order], metrics[order], valid[order])

    def estimate(self, llrs: NDArray, decided: Bits, with_bits: bool) -> tuple[NDArray, NDArray]:
        """Return the probability that each `decided` payload is right, for (frames, n) true LLRs.

        With `with_bits`, the second result holds the (frames, n) a posteriori LLRs of the sent
        bits.
        """
        confidence, missed = np.empty((2, len(llrs)))
        soft_bits = np.empty((len(llrs), self._n if with_bits else 0), np.float32)
        rows = np.arange(len(llrs))
        for size in self._sizes:
            for part in map(rows.__getitem__, self.chunks(len(rows), size)):
                found = self._estimate_with_list(finite(llrs[part]), decided[part], size, with_bits)
                confidence[part], missed[part], soft_bits[part] = found
            rows = np.flatnonzero((missed > _NEGLIGIBLE) & (confidence > _LEAST_CONFIDENCE))
        return confidence, soft_bits

    def _estimate_with_list(
        self, received: NDArray, decided: Bits, size: int, with_bits: bool
    ) -> tuple[NDArray, NDArray, NDArray]:
        """Return the probabilities of the decision and of the missed codewords, and the LLRs."""
        blocks = finite(self._embedding.to_mother(received))
        others, unexplored = self._decoder.decode(blocks, size)
        own = self._embedding.mother_codewords(decided)[:, None]
        is_counted = self._decoder.read(others)[1] & (others != own).any(axis=2)
        words = np.concatenate([own, others], axis=1)
        weights = -discrepancies(blocks, words)
        weights[:, 1:][~is_counted] = -np.inf
        weights = np.column_stack([weights, unexplored + exact_metric_offsets(blocks)])
        weights = np.exp(weights - weights.max(axis=1, keepdims=True))
        weights /= weights.sum(axis=1, keepdims=True)
        soft_bits = self._posteriors(received, words, weights, unexplored) if with_bits else 0
        return weights[:, 0], weights[:, -1], np.asarray(soft_bits)

    def _posteriors(
        self, llrs: NDArray, words: Bits, weights: NDArray, unexplored: NDArray
    ) -> NDArray:
        """Return the sent bits' a posteriori LLRs.

        The codewords that the list missed are modelled as following the channel's LLRs, conditioned
        on a discrepancy beyond the list's search.
        """
        sent = self._embedding.as_sent(words.reshape(-1, words.shape[2]))
        sent = sent.reshape(*words.shape[:2], -1)
        soft = llrs.astype(np.float64).clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        mean, deviation = _discrepancy_of_channel(np.abs(soft))
        if len(self._decoder.mother.checks):  # the list reached words that the CRC then rejected
            z_score = (discrepancies(llrs, sent).min(axis=1) - mean) / deviation
        else:  # were codewords spread evenly, so much of the channel's probability would be left
            z_score = np.interp(unexplored + self._decoder.log_sparseness, _LOG_TAILS, _Z_SCORES)
        # By Mills's ratio, this is the mean of a normal's tail. A scale of 1 − ε on the LLRs
        # raises the mean discrepancy by ε times its variance.
        tail_mean = (z_score + np.sqrt(z_score**2 + 8 / np.pi)) / 2
        soft /= (1 + tail_mean / deviation)[:, None]
        zero, one = (
            np.einsum("fp,fpn->fn", weights[:, :-1], sent == bit)
            + (weights[:, -1:] + 1e-30) / (1 + np.exp(sign * soft))
            for bit, sign in ((0, -1), (1, 1))
        )
        return np.log(zero) - np.log(one)


def _discrepancy_of_channel(magnitudes: NDArray) -> tuple[NDArray, NDArray]:
    """Return the mean and standard deviation of the sent word's discrepancy, given each |LLR|."""
    wrong = 1 / (1 + np.exp(magnitudes))
    variance = (magnitudes**2 * wrong * (1 - wrong)).sum(axis=1) + 1  # + 1 keeps it above zero
    return (magnitudes * wrong).sum(axis=1), np.sqrt(variance)
