"""Each vector operation keeps its contract in vectors.pxd, on every instruction set."""

import ctypes
import re
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from tests.decoders.lanes.builds import HEADERS, compiled, shape_flags

LANES = {"avx512": 32, "avx2": 16, "neon": 8, "portable": 8}  # in a register
EDGES = np.uint16([0, 1, 2, 255, 256, 0x7FFF, 0x8000, 0x8001, 0xFFFE, 0xFFFF])


def signed(lanes):
    return lanes.astype(np.int16).astype(np.int64)


def bits_of(words, count):
    return np.unpackbits(words.astype("<u2").view(np.uint8), bitorder="little")[:count]


def row_of(flags):
    return np.packbits(np.pad(flags, (0, 64 - len(flags))), bitorder="little").view("<u2")


def set_places(v):
    return np.flatnonzero(bits_of(v.a, 32))


def interleaved(v, half):
    a, b = (each.reshape(-1, 2, 4 // v.size, v.size)[:, half] for each in (v.a, v.b))
    return np.stack([a, b], axis=2)


def transposed_blocks(v):
    block = max(v.size, 8)
    side = v.width // block
    return v.words[: side * v.width].reshape(side, side, block).transpose(1, 0, 2)


def halves(v, half):
    return np.r_[v.b.reshape(2, 16)[half], v.a.reshape(2, 16)[half]]


def vector(expression):
    return f"*out = {expression}"


def number(expression):
    return f"*(uint64_t *)out = {expression}"


# For each operation: C that writes to `out`, and the words that it must write. `a`, `b` and `c`
# are the first vectors of the input `words`, and `k` is a number under 16.
CONTRACTS = {
    "Set": (vector("Set(words[0])"), lambda v: v.a[0] + 0 * v.a),
    "SetPair": (vector("SetPair(*pairs)"), lambda v: v.a[v.lanes % 2]),
    "path_numbers": (vector("path_numbers()"), lambda v: v.lanes % v.size),
    "frame_numbers": (vector("frame_numbers()"), lambda v: v.lanes // v.size),
    "And": (vector("And(a, b)"), lambda v: v.a & v.b),
    "AndNot": (vector("AndNot(a, b)"), lambda v: ~v.a & v.b),
    "Or": (vector("Or(a, b)"), lambda v: v.a | v.b),
    "Xor": (vector("Xor(a, b)"), lambda v: v.a ^ v.b),
    "ShiftLeft": (vector("ShiftLeft(a, k)"), lambda v: v.a << v.k),
    "ShiftRight": (vector("ShiftRight(a, k)"), lambda v: v.a >> v.k),
    "one_hot": (vector("one_hot(a)"), lambda v: 1 << (v.a & 15)),
    "Add": (vector("Add(a, b)"), lambda v: v.a + v.b),
    "Sub": (vector("Sub(a, b)"), lambda v: v.a - v.b),
    "Mul": (vector("Mul(a, b)"), lambda v: v.a * v.b),
    "SaturatedAdd": (vector("SaturatedAdd(a, b)"), lambda v: np.minimum(v.a + v.b, 65535)),
    "SaturatedSub": (vector("SaturatedSub(a, b)"), lambda v: np.maximum(v.a - v.b, 0)),
    "Min": (vector("Min(a, b)"), lambda v: np.minimum(v.a, v.b)),
    "Max": (vector("Max(a, b)"), lambda v: np.maximum(v.a, v.b)),
    "SignedMin": (vector("SignedMin(a, b)"), lambda v: np.minimum(signed(v.a), signed(v.b))),
    "SignedMax": (vector("SignedMax(a, b)"), lambda v: np.maximum(signed(v.a), signed(v.b))),
    "Abs": (vector("Abs(a)"), lambda v: abs(signed(v.a))),
    "halved": (vector("halved(a)"), lambda v: signed(v.a) // 2),
    "MulFixedPoint15": (
        vector("MulFixedPoint15(a, Or(b, Set(1)))"),
        lambda v: signed(v.a) * signed(v.b | 1) + 0x4000 >> 15,
    ),
    "never_zero": (
        vector("never_zero(And(IsNegative(b), halved(a)), a)"),
        lambda v: np.where((v.b > 0x7FFF) & (v.a > 1), signed(v.a) // 2, np.sign(signed(v.a))),
    ),
    "g_update": (
        vector("g_update(a, b, c, k)"),
        lambda v: np.where(v.c >> v.k & 1, v.b - v.a, v.b + v.a),
    ),
    "g_along": (
        vector("g_along(a, b, &c)"),
        lambda v: np.where(bits_of(v.c, v.width), v.b - v.a, v.b + v.a),
    ),
    "IsNegative": (vector("IsNegative(a)"), lambda v: -1 * (v.a > 0x7FFF)),
    "Eq": (vector("Eq(a, b)"), lambda v: -1 * (v.a == v.b)),
    "Lt": (vector("Lt(a, b)"), lambda v: -1 * (v.a < v.b)),
    "Ge": (vector("Ge(a, b)"), lambda v: -1 * (v.a >= v.b)),
    "SignedGt": (vector("SignedGt(a, b)"), lambda v: -1 * (signed(v.a) > signed(v.b))),
    "IfThenElse": (vector("IfThenElse(Lt(a, c), a, b)"), lambda v: np.where(v.a < v.c, v.a, v.b)),
    "AnyTrue": (
        number("!!AnyTrue(And(a, Eq(b, Set(k))))"),
        lambda v: [int(v.a[v.b == v.k].any())],
    ),
    "BitsFromMask": (number("BitsFromMask(Lt(a, b))"), lambda v: row_of(v.a < v.b)),
    "StoreMaskBits": ("StoreMaskBits(Lt(a, b), out)", lambda v: row_of(v.a < v.b)),
    "LoadMaskBits": (vector("LoadMaskBits(words)"), lambda v: -signed(bits_of(v.a, v.width))),
    "count_zeros": (vector("count_zeros(a, b)"), lambda v: v.a + (v.b == 0)),
    "ExtractLane": (number("ExtractLane(in, 5 * k)"), lambda v: [v.words[5 * v.k]]),
    "ReduceMin": (number("ReduceMin(a)"), lambda v: [v.a.min(), 0]),
    "ReduceMax": (number("ReduceMax(a)"), lambda v: [v.a.max(), 0]),
    "IndicesFromVec": (
        vector("TableLookupLanes(a, IndicesFromVec(path_numbers()))"),
        lambda v: v.a,
    ),
    "TableLookupLanes": (
        vector("TableLookupLanes(a, IndicesFromVec(And(b, Set(LIST_SIZE - 1))))"),
        lambda v: v.a[v.lanes - v.lanes % v.size + v.b % v.size],
    ),
    "partner": (
        "for (int j = 0; j < WIDTH; j++) out[j] = partner(a, j)",
        lambda v: v.a[v.lanes ^ v.lanes[:, None]],
    ),
    "by_lane_bit": (
        "for (int j = 0; 1 << j < WIDTH; j++) out[j] = by_lane_bit(a, b, 1 << j)",
        lambda v: [np.where(v.lanes >> j & 1, v.b, v.a) for j in range(v.width.bit_length() - 1)],
    ),
    "InterleaveLower": (vector("InterleaveLower(a, b)"), lambda v: interleaved(v, 0)),
    "InterleaveUpper": (vector("InterleaveUpper(a, b)"), lambda v: interleaved(v, 1)),
    "LoadQuantised": (
        "float llrs[WIDTH], beyond[] = {0.0f / 0.0f, 1 / 0.0f, -1 / 0.0f, 4e4f, -4e4f, 3e38f};"
        "for (int j = 0; j < WIDTH; j++) llrs[j] = (int16_t)words[j] >> 6;"
        "out[0] = LoadQuantised(llrs, 0.25f);"
        "for (int j = 0; j < WIDTH; j++) llrs[j] = beyond[words[j] % 6];"
        "out[1] = Lt(Set(255), Abs(LoadQuantised(llrs, 0.25f)))",
        lambda v: [np.rint((signed(v.a) >> 6) / 4).astype(int), 0 * v.a - 1],
    ),
    "LoadPromoted": (
        vector("LoadPromoted((const int8_t *)words)"),
        lambda v: v.a.astype("<u2").view(np.int8)[: v.width],
    ),
    "transpose_blocks": (
        "memcpy(out, in, BLOCKS * sizeof(vec)), transpose_blocks(out)",
        transposed_blocks,
    ),
    "spread_bits": (
        "spread_bits(in, k % WIDTH, (uint8_t *)out)",
        lambda v: bits_of(v.words[v.k % v.width :: v.width], 2 * v.register).view("<u2"),
    ),
    "rows_to_lanes": (
        "const void *rows[WIDTH];"
        "for (int j = 0; j < WIDTH; j++) rows[j] = words + words[j] % 500;"
        "rows_to_lanes(out, rows, k)",
        lambda v: v.words[v.a % 500 + v.k + np.arange(8)[:, None]],
    ),
    "strided_rows_to_lanes": (
        "strided_rows_to_lanes(out, words, k)",
        lambda v: v.words[v.lanes * v.k + np.arange(8)[:, None]],
    ),
    "lanes_to_rows": (
        "lanes_to_rows((uint16_t *)out, in, 8 + k)",
        lambda v: np.pad(v.words[: 8 * v.width].reshape(8, -1).T, ((0, 0), (0, v.k))),
    ),
    "bits_below": (number("bits_below(a, words[99])"), lambda v: row_of(v.a < v.words[99])),
    "ConcatLowerLower": (vector("ConcatLowerLower(a, b)"), lambda v: halves(v, 0)),
    "ConcatUpperUpper": (vector("ConcatUpperUpper(a, b)"), lambda v: halves(v, 1)),
    "short_rows_to_lanes": (
        "short_rows_to_lanes(out, in)",
        lambda v: v.words[:512].reshape(32, 16).T,
    ),
    "first_set_bits": (
        number("first_set_bits(*pairs, words[9] % 33)"),
        lambda v: row_of(np.isin(np.arange(32), set_places(v)[: v.words[9] % 33])),
    ),
    "store_bit_places": (
        "uint32_t *to = (uint32_t *)out; *to = store_bit_places(*pairs, k, to + 1)",
        lambda v: np.r_[len(set_places(v)), v.k + set_places(v)].astype("<u4").view("<u2"),
    ),
    "add_eight": (
        "memcpy(out, words, 32), add_eight((uint32_t *)out, words + 16)",
        lambda v: (
            (v.words[:16:2] + (v.words[1:16:2] << 16) + v.words[16:24]).astype("<u4").view("<u2")
        ),
    ),
    "xor_bytes": (
        "xor_bytes(out, words, words + 8, 2 + k / 2 * 2)",
        lambda v: np.r_[(v.words[:8] ^ v.words[8:16])[: 1 + v.k // 2], 0],
    ),
}
NEEDS_32_LANES = {"bits_below", "ConcatLowerLower", "ConcatUpperUpper", "short_rows_to_lanes"}

HARNESS = """
#define CYTHON_INLINE inline
#include "polarsdr/decoders/lanes/isa/vectors.h"
#define RUN(name) void run_##name(const vec *in, int k, vec *out) { \\
  const uint16_t *words = (const uint16_t *)in; \\
  const uint32_t *pairs = (const uint32_t *)in; \\
  vec a = in[0], b = in[1], c = in[2];
""" + "".join(f"RUN({name}) {code}; }}\n" for name, (code, _) in CONTRACTS.items())


@cache
def library(isa, size, paired):
    path = compiled(f"vectors_{size}", HARNESS, isa, shape_flags(size, paired))
    return ctypes.CDLL(str(path))


def aligned_words():
    spare = np.zeros(4096 + 32, np.uint16)
    return spare[-spare.ctypes.data % 64 // 2 :][:4096]


def test_every_operation_has_a_contract_and_a_test():
    text = (HEADERS.parent / "vectors.pxd").read_text()
    declared = dict(re.findall(r"^    \w+ ([a-zA-Z]\w+)\(.*?\)(.*)$", text, re.MULTILINE))
    assert sorted(declared) == sorted(CONTRACTS)
    assert [name for name, contract in declared.items() if "#" not in contract] == []


@pytest.mark.parametrize("size", [1, 4, 16, 32])
@pytest.mark.parametrize("isa", LANES)
def test_operations_keep_their_contracts(isa, size):
    paired = isa == "avx512" and size in (4, 16)
    width, names = max(size, LANES[isa]), set(CONTRACTS)
    if paired:
        width *= 2
    if width != 32:
        names -= NEEDS_32_LANES
    if size >= 8:
        names -= {"InterleaveLower", "InterleaveUpper"}
    rng, words, out = np.random.default_rng(0), aligned_words(), aligned_words()
    for trial in range(32):
        words[:] = rng.integers(0, 1 << 16, len(words))
        np.putmask(words, rng.random(len(words)) < trial % 3 / 2, rng.choice(EDGES, len(words)))
        v = SimpleNamespace(words=words.astype(np.int64), k=trial % 16, lanes=np.arange(width))
        v.a, v.b, v.c = v.words[: 3 * width].reshape(3, width)
        v.size, v.width, v.register = size, width, LANES[isa]
        for name in sorted(names):
            out[:] = 0
            run = getattr(library(isa, size, paired), f"run_{name}")
            run(ctypes.c_void_p(words.ctypes.data), v.k, ctypes.c_void_p(out.ctypes.data))
            expected = np.ravel(CONTRACTS[name][1](v)).astype(np.uint16)
            assert out[: len(expected)].tolist() == expected.tolist(), name
