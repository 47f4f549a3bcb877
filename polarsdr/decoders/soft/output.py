"""Candidates, and soft output after Yuan, Duffy and Médard's soft-output SCL (2024)."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from polarsdr.code.embedding import Code, embedding_of, mother_of
from polarsdr.decoders.result import Candidates
from polarsdr.decoders.soft.words import MOST_LANES, Bits, Walker, discrepancies, doubts, finite

_LEAST_LIST = 8
_CHUNK_BITS = 1 << 19


class SoftOutput:
    def __init__(self, code: Code, list_size: int) -> None:
        self._embedding, self._walker = embedding_of(code), Walker(mother_of(code))
        self._n, self._size = code.n, min(max(list_size, _LEAST_LIST), MOST_LANES)
        if len(self._embedding.to_mother(np.zeros((1, code.n), np.float32))) > 1:
            raise ValueError(f"candidates and soft output need one block a frame: {code!r} has two")

    def chunks(self, frames: int, size: int = 0) -> Iterator[slice]:
        step = max(_CHUNK_BITS // (max(size, self._size) * self._walker.mother.n), 1)
        return (slice(first, first + step) for first in range(0, frames, step))

    def candidates(
        self, blocks: NDArray, words: Bits, counts: NDArray, decided: Bits, exact: bool
    ) -> Candidates:
        """From a list's (frames, L, n) words, of which `counts` are paths, and its payloads."""
        llrs = np.nan_to_num(np.clip(blocks, -1e30, 1e30, dtype=np.float32))
        bits, valid = self._walker.read(words)
        bits = self._embedding.from_mother(bits.reshape(-1, bits.shape[2]))
        bits = bits.reshape(*words.shape[:2], -1)
        metrics = discrepancies(llrs, words) + (doubts(llrs)[:, None] if exact else 0)
        is_empty = np.arange(words.shape[1]) >= counts[:, None]
        bits[is_empty], valid[is_empty], metrics[is_empty] = 0, False, np.inf
        # Integers can break a near tie the other way. The decision stays first among its kind.
        is_rival = valid | ~valid.any(axis=1, keepdims=True)
        is_chosen = (bits == decided[:, None]).all(axis=2) & is_rival & ~is_empty
        is_chosen &= is_chosen.cumsum(axis=1) == 1
        least = np.where(is_rival, metrics, np.inf).min(axis=1, keepdims=True)
        metrics = np.where(is_chosen, least, metrics)
        order = np.arange(len(bits))[:, None], np.lexsort((~is_chosen, metrics))
        return Candidates(bits[order], metrics[order], valid[order])

    def judge(self, llrs: NDArray, decided: Bits, with_bits: bool) -> tuple[NDArray, NDArray]:
        """The probability that each payload is right, and if asked each sent bit's LLR."""
        confidence = np.empty(len(llrs))
        soft_bits = np.empty((len(llrs), self._n * with_bits), np.float32)
        for part in self.chunks(len(llrs)):
            received = finite(llrs[part])
            blocks = finite(self._embedding.to_mother(received))
            others, unexplored = self._walker.listed(blocks, self._size)
            own = self._embedding.mother_codewords(decided[part])[:, None]
            counts = self._walker.read(others)[1] & (others != own).any(axis=2)
            words = np.concatenate([own, others], axis=1)
            weights = -discrepancies(blocks, words)
            weights[:, 1:][~counts] = -np.inf
            weights = np.column_stack([weights, unexplored + doubts(blocks)])
            weights = np.exp(weights - weights.max(axis=1, keepdims=True))
            weights /= weights.sum(axis=1, keepdims=True)
            confidence[part] = weights[:, 0]
            if with_bits:
                soft_bits[part] = self._posteriors(received, words, weights)
        return confidence, soft_bits

    def _posteriors(self, llrs: NDArray, words: Bits, weights: NDArray) -> NDArray:
        """The codewords that the list missed follow the channel."""
        sent = self._embedding.as_sent(words.reshape(-1, words.shape[2]))
        sent = sent.reshape(*words.shape[:2], -1)
        nearest = discrepancies(llrs, sent).min(axis=1)
        llrs = llrs.astype(np.float64).clip(-600, 600)
        # A CRC rejects the listed words, so the missed ones count most where the noise was worst.
        if len(self._walker.mother.checks):
            llrs *= _tempering(np.abs(llrs), nearest)[:, None]
        zero, one = (
            np.einsum("fp,fpn->fn", weights[:, :-1], sent == bit)
            + (weights[:, -1:] + 1e-30) / (1 + np.exp(sign * llrs))
            for bit, sign in ((0, -1), (1, 1))
        )
        return np.log(zero) - np.log(one)


def _tempering(sizes: NDArray, nearest: NDArray) -> NDArray:
    """The scale at which LLRs of these sizes describe words whose discrepancy exceeds `nearest`.

    The discrepancy of a word that follows the channel is about normal. A scale of 1 − ε raises
    its mean by ε times its variance, and the mean of its tail is given by Mills's ratio.
    """
    wrong = 1 / (1 + np.exp(sizes))
    spread = np.sqrt((sizes**2 * wrong * (1 - wrong)).sum(axis=1) + 1)  # 1: for a frame of no doubt
    excess = (nearest - (sizes * wrong).sum(axis=1)) / spread
    tail_mean = (excess + np.sqrt(excess**2 + 8 / np.pi)) / 2
    return 1 / (1 + tail_mean / spread)
