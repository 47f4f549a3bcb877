"""The known sequences of the downlink, and their places in an SS/PBCH block: TS 38.211."""

from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from polarsdr.modem.dsp.iq import IQ
from polarsdr.modem.dsp.scrambler import shift_register_bits

SUBCARRIERS, CENTRE = 240, 120
UNPUNCTURED = slice(48, 192)  # all that a channel of 3 MHz sends
SYNC = slice(56, 183)  # the subcarriers of PSS and SSS
PBCH_BITS = 864
_GOLD_SKIP, _GOLD_LENGTH = 1600, 8 * PBCH_BITS


def gold(seed: int, length: int) -> NDArray[np.uint8]:
    """Clause 5.2.1."""
    first, parts = _gold_parts()
    chosen = [bit for bit in range(31) if seed >> bit & 1]
    return first[:length] ^ np.bitwise_xor.reduce(parts[chosen, :length], axis=0)


def qpsk(bits: NDArray[np.uint8]) -> IQ:
    return ((1 - 2 * bits.astype(np.float32)) * np.float32(0.5**0.5)).view(np.complex64)


@cache
def pss(sector: int) -> NDArray[np.float32]:
    """Clause 7.4.2.2. `sector` is the cell's id modulo 3."""
    return np.roll(_m_sequence(4, (0, 1, 1, 0, 1, 1, 1)), -43 * sector)


@cache
def all_sss(sector: int) -> NDArray[np.float32]:
    """Clause 7.4.2.3: a row for each of the sector's 336 cells."""
    first, second = (_m_sequence(tap, (1, 0, 0, 0, 0, 0, 0)) for tap in (4, 1))
    groups, places = np.arange(336)[:, None], np.arange(127)
    shifts = 15 * (groups // 112) + 5 * sector, groups % 112
    return first[(places + shifts[0]) % 127] * second[(places + shifts[1]) % 127]


@cache
def pbch_places(shift: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Of the DM-RS and of the data, in a flat block. `shift` is the cell's id modulo 4."""
    used = np.ones((4, SUBCARRIERS), bool)
    used[0] = used[2, 48:192] = False
    places = np.flatnonzero(used)
    return places[places % 4 == shift], places[places % 4 != shift]


@lru_cache(maxsize=64)
def pilots(pci: int) -> IQ:
    """(8, 4, 240): PSS, SSS and each version of the DM-RS (clause 7.4.1.4), with zeros between."""
    blocks = np.zeros((8, 4, SUBCARRIERS), np.complex64)
    blocks[:, 0, SYNC], blocks[:, 2, SYNC] = pss(pci % 3), all_sss(pci % 3)[pci // 3]
    for count, block in enumerate(blocks, 1):
        seed = (count * (pci // 4 + 1) << 11) + (count << 6) + pci % 4
        block.flat[pbch_places(pci % 4)[0]] = qpsk(gold(seed, 288))
    return blocks


def whole_block(pci: int, version: int, ssb_index: int, codeword: NDArray[np.uint8]) -> IQ:
    block = pilots(pci)[version].copy()
    block.flat[pbch_places(pci % 4)[1]] = qpsk(codeword ^ pbch_scrambler(pci, ssb_index))
    return block


def pbch_scrambler(pci: int, ssb_index: int) -> NDArray[np.uint8]:
    return gold(pci, PBCH_BITS * (ssb_index + 1))[-PBCH_BITS:]


@lru_cache(maxsize=512)
def pdcch_dmrs(pci: int, slot: int, symbol: int, rbs: int) -> IQ:
    """Clause 7.4.1.3: (rbs, 3)."""
    seed = ((14 * slot + symbol + 1) * (2 * pci + 1) << 17) + 2 * pci
    return qpsk(gold(seed % (1 << 31), 6 * rbs)).reshape(rbs, 3)


def _m_sequence(tap: int, start: tuple[int, ...]) -> NDArray[np.float32]:
    return 1 - 2 * shift_register_bits((0, tap), start, 127).astype(np.float32)


@cache
def _gold_parts() -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """The first register's bits, and those of the second for each bit of the seed."""
    bits = np.zeros((32, _GOLD_SKIP + _GOLD_LENGTH + 31), np.uint8)
    bits[0, 0], bits[1:, :31] = 1, np.eye(31)
    for at in range(0, _GOLD_SKIP + _GOLD_LENGTH - 28, 28):
        taps = [bits[:, at + tap : at + tap + 28] for tap in range(4)]
        bits[:, at + 31 : at + 59] = taps[0] ^ taps[3]
        bits[1:, at + 31 : at + 59] ^= (taps[1] ^ taps[2])[1:]
    return bits[0, _GOLD_SKIP:], bits[1:, _GOLD_SKIP:]
