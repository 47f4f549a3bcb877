"""TS 38.212 step by step and bit by bit, as an oracle for sizes that no vector covers."""

import math

import numpy as np

from polarsdr.code.nr.interleavers import SUB_BLOCK_PATTERN, input_pattern
from polarsdr.code.nr.reliability import nr_order

EXPONENTS = {
    6: [6, 5, 0],
    11: [11, 10, 9, 5, 0],
    24: [24, 23, 21, 20, 17, 15, 13, 12, 8, 4, 2, 1, 0],
}


def crc(bits, width):
    remainder = [*bits, *[0] * width]
    for index in range(len(bits)):
        if remainder[index]:
            for exponent in EXPONENTS[width]:
                remainder[index + width - exponent] ^= 1
    return remainder[-width:]


def sub_block_order(n):
    return [int(SUB_BLOCK_PATTERN[32 * i // n]) * n // 32 + i % (n // 32) for i in range(n)]


def polar_encode(c, e, n_max, interleaved=False, n_pc=0, n_pc_wm=0):
    k, n1 = len(c), math.ceil(math.log2(e))
    if e <= 9 / 8 * 2 ** (n1 - 1) and k / e < 9 / 16:
        n1 -= 1
    n = 2 ** max(min(n1, math.ceil(math.log2(8 * k)), n_max), 5)
    frozen, j = set(), sub_block_order(n)
    if e < n and k / e <= 7 / 16:
        limit = 3 * n / 4 - e / 2 if e >= 3 * n / 4 else 9 * n / 16 - e / 4
        frozen = {*j[: n - e], *range(math.ceil(limit))}
    elif e < n:
        frozen = set(j[e:])
    q_i = [i for i in nr_order(n).tolist() if i not in frozen][-k - n_pc :]
    by_weight = sorted(q_i[n_pc:], key=lambda i: (i.bit_count(), -q_i.index(i))) if n_pc else []
    q_pc = q_i[: n_pc - n_pc_wm] + by_weight[:n_pc_wm]
    remaining = iter([c[i] for i in input_pattern(k)] if interleaved else c)
    u, y, unfrozen = np.zeros(n, np.uint8), [0] * 5, set(q_i)
    for i in range(n):
        y = [*y[1:], y[0]]
        if i in q_pc:
            u[i] = y[0]
        elif i in unfrozen:
            u[i] = next(remaining)
            y[0] ^= u[i]
    for stage in range(n.bit_length() - 1):
        halves = u.reshape(-1, 2, 1 << stage)
        halves[:, 0] ^= halves[:, 1]
    return u.tolist()


def rate_match(d, k, e, interleaved):
    n = len(d)
    y = [d[i] for i in sub_block_order(n)]
    selected = y[n - e :] if e < n and k / e <= 7 / 16 else [y[i % n] for i in range(e)]
    if not interleaved:
        return selected
    side, remaining = math.ceil((math.sqrt(8 * e + 1) - 1) / 2), iter(selected)
    rows = [[next(remaining, None) for _ in range(side - i)] for i in range(side)]
    read = [rows[i][j] for j in range(side) for i in range(side - j)]
    return [bit for bit in read if bit is not None]


def dci(payload, e, rnti):
    a = [*payload, *[0] * (12 - len(payload))]
    parity = crc([1] * 24 + a, 24)
    c = a + [bit ^ rnti >> (23 - i) & 1 for i, bit in enumerate(parity)]
    return rate_match(polar_encode(c, e, 9, interleaved=True), len(c), e, interleaved=False)


def uci_blocks(payload, e):
    a = len(payload)
    count = 2 if (a >= 360 and e >= 1088) or a >= 1013 else 1
    filled, size = [0] * (a % count) + payload, math.ceil(a / count)
    parts = [filled[r * size : (r + 1) * size] for r in range(count)]
    return [part + crc(part, 6 if a <= 19 else 11) for part in parts]


def uci(payload, e):
    blocks, g = uci_blocks(payload, e), []
    for c in blocks:
        e_r, n_pc = e // len(blocks), 3 if 18 <= len(c) <= 25 else 0
        d = polar_encode(c, e_r, 10, n_pc=n_pc, n_pc_wm=int(n_pc > 0 and e_r - len(c) + 3 > 192))
        g += rate_match(d, len(c), e_r, interleaved=True)
    return g + [0] * (e - len(g))
