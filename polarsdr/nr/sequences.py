"""The downlink's known sequences, and their places in an SSB. Clauses are of TS 38.211."""

from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from polarsdr.modem.dsp.iq import IQ
from polarsdr.modem.dsp.scrambler import shift_register_bits

SUBCARRIERS, CENTRE = 240, 120  # of an SSB: table 7.4.3.1-1
UNPUNCTURED = slice(48, 192)  # all that a channel of 3 MHz sends
SYNC = slice(56, 183)  # the subcarriers of PSS and SSS
PBCH_BITS = 864
_GOLD_SKIP = 1600  # N_C of clause 5.2.1
_GOLD_LENGTH = 8 * PBCH_BITS  # the most that is needed: the scrambling of SSB index 7


def gold(c_init: int, length: int) -> NDArray[np.uint8]:
    """The first `length` bits of the pseudo-random sequence with this c_init: clause 5.2.1."""
    first, parts = _gold_parts()
    chosen = [bit for bit in range(31) if c_init >> bit & 1]
    return first[:length] ^ np.bitwise_xor.reduce(parts[chosen, :length], axis=0)


def qpsk(bits: NDArray[np.uint8]) -> IQ:
    """Map (2n,) bits to (n,) symbols of unit power: clause 5.1.3."""
    return ((1 - 2 * bits.astype(np.float32)) * np.float32(0.5**0.5)).view(np.complex64)


@cache
def pss(n_id2: int) -> NDArray[np.float32]:
    """The (127,) PSS of N_ID^(2), which is the PCI modulo 3: clause 7.4.2.2."""
    return np.roll(_m_sequence(4, (0, 1, 1, 0, 1, 1, 1)), -43 * n_id2)


@cache
def all_sss(n_id2: int) -> NDArray[np.float32]:
    """The (336, 127) SSS of N_ID^(2), with a row for each N_ID^(1): clause 7.4.2.3."""
    first, second = (_m_sequence(tap, (1, 0, 0, 0, 0, 0, 0)) for tap in (4, 1))
    groups, indices = np.arange(336)[:, None], np.arange(127)
    shifts = 15 * (groups // 112) + 5 * n_id2, groups % 112
    return first[(indices + shifts[0]) % 127] * second[(indices + shifts[1]) % 127]


@cache
def pbch_indices(shift: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The 144 DM-RS and 432 PBCH indices in a flattened SSB: table 7.4.3.1-1.

    `shift` is the PCI modulo 4.
    """
    used = np.ones((4, SUBCARRIERS), bool)
    used[0] = used[2, 48:192] = False
    indices = np.flatnonzero(used)
    return indices[indices % 4 == shift], indices[indices % 4 != shift]


@lru_cache(maxsize=64)
def pilots(pci: int) -> IQ:
    """(8, 4, 240) grids of PSS, SSS and DM-RS, for each DM-RS index: clause 7.4.1.4."""
    blocks = np.zeros((8, 4, SUBCARRIERS), np.complex64)
    blocks[:, 0, SYNC], blocks[:, 2, SYNC] = pss(pci % 3), all_sss(pci % 3)[pci // 3]
    for count, block in enumerate(blocks, 1):
        c_init = (count * (pci // 4 + 1) << 11) + (count << 6) + pci % 4
        block.flat[pbch_indices(pci % 4)[0]] = qpsk(gold(c_init, 288))
    return blocks


def ssb_grid(pci: int, dmrs_index: int, ssb_index: int, codeword: NDArray[np.uint8]) -> IQ:
    """The (4, 240) grid of an SSB that carries this (864,) PBCH codeword."""
    block = pilots(pci)[dmrs_index].copy()
    block.flat[pbch_indices(pci % 4)[1]] = qpsk(codeword ^ pbch_scrambler(pci, ssb_index))
    return block


def pbch_scrambler(pci: int, ssb_index: int) -> NDArray[np.uint8]:
    """The (864,) bits that scramble the PBCH of this SSB index: clause 7.3.3.1."""
    return gold(pci, PBCH_BITS * (ssb_index + 1))[-PBCH_BITS:]


@lru_cache(maxsize=512)
def pdcch_dmrs(pci: int, slot: int, symbol: int, rbs: int) -> IQ:
    """The (rbs, 3) DM-RS of CORESET#0 in one symbol of a slot: clause 7.4.1.3."""
    c_init = ((14 * slot + symbol + 1) * (2 * pci + 1) << 17) + 2 * pci
    return qpsk(gold(c_init % (1 << 31), 6 * rbs)).reshape(rbs, 3)


def _m_sequence(tap: int, start: tuple[int, ...]) -> NDArray[np.float32]:
    return 1 - 2 * shift_register_bits((0, tap), start, 127).astype(np.float32)


@cache
def _gold_parts() -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """The first register's sequence, and the second's for each of c_init's 31 bits.

    The register is linear, so any c_init's sequence is the XOR of its bits' sequences.
    """
    bits = np.zeros((32, _GOLD_SKIP + _GOLD_LENGTH + 31), np.uint8)
    bits[0, 0], bits[1:, :31] = 1, np.eye(31)
    for at in range(0, _GOLD_SKIP + _GOLD_LENGTH - 28, 28):
        taps = [bits[:, at + tap : at + tap + 28] for tap in range(4)]
        bits[:, at + 31 : at + 59] = taps[0] ^ taps[3]
        bits[1:, at + 31 : at + 59] ^= (taps[1] ^ taps[2])[1:]
    return bits[0, _GOLD_SKIP:], bits[1:, _GOLD_SKIP:]
