/* The lane engine's vector: WIDTH 16-bit lanes, in groups of LIST_SIZE, one group per frame.
 *
 * An instruction set's header supplies REG_LANES, SELECT_LANES, SELECT_BYTES and the r_ functions
 * on one register, which portable.h defines in plain C. This file builds `vec` on them, to the
 * contracts in vectors.pxd. */
#include <stdint.h>
#include <string.h>

#ifndef LIST_SIZE /* outside a walker, a vector is one register with a path in each lane */
#define LIST_SIZE 1
#define PAIRED 0
#define WHOLE_FRAMES 0
#endif

/* Node sizes and shuffle patterns are constants only once their functions are inlined. */
#ifndef __NO_INLINE__
#undef CYTHON_INLINE
#define CYTHON_INLINE inline __attribute__((always_inline))
#endif
#define OP static CYTHON_INLINE

#if defined(ISA_AVX512)
#define REG_LANES 32
#elif defined(ISA_AVX2)
#define REG_LANES 16
#else
#define REG_LANES 8
#endif
typedef int16_t reg __attribute__((vector_size(2 * REG_LANES)));
typedef uint16_t ureg __attribute__((vector_size(2 * REG_LANES)));

#define FRAME_REGS (LIST_SIZE > REG_LANES ? LIST_SIZE / REG_LANES : 1)
/* A paired build takes twice the frames. One register's work fills the other's waits. */
#if PAIRED
#define REGS (2 * FRAME_REGS)
#else
#define REGS FRAME_REGS
#endif

OP reg r_set(int x) { return (reg){0} + (int16_t)x; }
#define BLOCK_AT(rows, block, offset) ((const void *)((const char *)rows[8 * (block)] + offset))
OP reg r_if_then_else(reg mask, reg a, reg b) { return (mask & a) | (~mask & b); }

/* A literal, because GCC does not fold a 64-byte table into the constants made from it. */
#define COUNT_8(from) from, from + 1, from + 2, from + 3, from + 4, from + 5, from + 6, from + 7
#define COUNT_16(from) COUNT_8(from), COUNT_8(from + 8)
#define COUNT_32(from) COUNT_16(from), COUNT_16(from + 16)
#define COUNT(lanes) COUNT_##lanes(0)
#define NUMBERS(lanes) COUNT(lanes)
OP reg r_lane_numbers(void) { return (reg){NUMBERS(REG_LANES)}; }

/* The indices of both bytes of each lane named, for a byte shuffle. */
OP reg r_byte_indices(reg lanes) { return lanes * 0x0202 + 0x0100; }

#if defined(ISA_AVX512)
#include "polarsdr/decoders/lanes/isa/avx512.h"
#elif defined(ISA_AVX2)
#include "polarsdr/decoders/lanes/isa/avx2.h"
#elif defined(ISA_NEON)
#include "polarsdr/decoders/lanes/isa/neon.h"
#else
#include "polarsdr/decoders/lanes/isa/portable.h"
#endif

#ifndef ISA_AVX512
OP reg r_count_zeros(reg counts, reg a) { return counts - (a == 0); }
OP uint32_t r_bits_below(reg a, reg b) { return r_lane_bits((ureg)a < (ureg)b); }

OP int store_bit_places(uint32_t bits, uint32_t first, uint32_t *to) {
  typedef uint32_t four __attribute__((vector_size(16)));
  static const four places[16] = {{0},    {0},       {1},       {0, 1},       {2},    {0, 2},
                                  {1, 2}, {0, 1, 2}, {3},       {0, 3},       {1, 3}, {0, 1, 3},
                                  {2, 3}, {0, 2, 3}, {1, 2, 3}, {0, 1, 2, 3}};
  static const uint8_t counts[16] = {0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4};
  four offset = (four){0} + first;
  size_t count = 0;
  for (int i = 0; i < 8; i++, bits >>= 4, offset += 4) {
    four found = places[bits & 15] + offset;
    memcpy(to + count, &found, sizeof found);
    count += counts[bits & 15];
  }
  return count;
}
#endif

#define WIDTH (REGS * REG_LANES)
#define SLOTS (WIDTH / LIST_SIZE)
typedef struct {
  reg r[REGS];
} vec;

/* Written out, since a loop takes far longer to compile. */
#define IN_1(first, expression)   \
  {                               \
    const int i = first;          \
    out.r[i] = (reg)(expression); \
  }
#define IN_2(first, expression) IN_1(first, expression) IN_1(first + 1, expression)
#define IN_4(first, expression) IN_2(first, expression) IN_2(first + 2, expression)
#if REGS == 1
#define IN_ALL(expression) IN_1(0, expression)
#elif REGS == 2
#define IN_ALL(expression) IN_2(0, expression)
#elif REGS == 4 && REG_LANES > 8
#define IN_ALL(expression) IN_4(0, expression)
#else /* with so many small registers, only a loop keeps the code within bounds */
#define IN_ALL(expression) _Pragma("GCC unroll 4") for (int j = 0; j < REGS; j++) IN_1(j, expression)
#endif
#define EACH(expression) \
  {                      \
    vec out;             \
    IN_ALL(expression)   \
    return out;          \
  }
#define A a.r[i]
#define B b.r[i]

OP vec Set(int x) EACH(r_set(x))
OP vec And(vec a, vec b) EACH(A & B)
OP vec AndNot(vec a, vec b) EACH(~A & B)
OP vec Or(vec a, vec b) EACH(A | B)
OP vec Xor(vec a, vec b) EACH(A ^ B)
OP vec Add(vec a, vec b) EACH((ureg)A + (ureg)B)
OP vec Sub(vec a, vec b) EACH((ureg)A - (ureg)B)
OP vec SaturatedAdd(vec a, vec b) EACH(r_saturated_add(A, B))
OP vec SaturatedSub(vec a, vec b) EACH(r_saturated_sub(A, B))
OP vec Mul(vec a, vec b) EACH((ureg)A * (ureg)B)
OP vec MulFixedPoint15(vec a, vec b) EACH(r_mul_fixed_point(A, B))
OP vec halved(vec a) EACH(A >> 1)
OP vec never_zero(vec a, vec b) EACH(r_never_zero(A, B))
OP vec ShiftLeft(vec a, int count) EACH((ureg)A << count)
OP vec ShiftRight(vec a, int count) EACH((ureg)A >> count)
OP vec IsNegative(vec a) EACH(A >> 15)
OP vec Eq(vec a, vec b) EACH(A == B)
OP vec SignedGt(vec a, vec b) EACH(A > B)
OP vec Ge(vec a, vec b) EACH((ureg)A >= (ureg)B)
OP vec Lt(vec a, vec b) EACH((ureg)A < (ureg)B)
OP vec Abs(vec a) EACH(r_abs(A))
OP vec SignedMin(vec a, vec b) EACH(r_min(A, B))
OP vec SignedMax(vec a, vec b) EACH(r_max(A, B))
OP vec Min(vec a, vec b) EACH(r_umin(A, B))
OP vec Max(vec a, vec b) EACH(r_umax(A, B))
OP vec IfThenElse(vec mask, vec a, vec b) EACH(r_if_then_else(mask.r[i], A, B))
OP vec one_hot(vec a) EACH(r_one_hot(A & 15))
OP vec InterleaveLower(vec a, vec b) EACH(r_interleave_lower(A, B, LIST_SIZE))
OP vec InterleaveUpper(vec a, vec b) EACH(r_interleave_upper(A, B, LIST_SIZE))
OP vec path_numbers(void) EACH((r_lane_numbers() + r_set(i * REG_LANES)) & (LIST_SIZE - 1))
OP vec frame_numbers(void) EACH((ureg)(r_lane_numbers() + r_set(i * REG_LANES)) / LIST_SIZE)
OP vec g_update(vec a, vec b, vec word, int bit) EACH(r_g_update(A, B, word.r[i], bit))
OP vec g_along(vec a, vec b, const void *bits)
    EACH(r_g_along(A, B, (const uint8_t *)bits + i * REG_LANES / 8))

OP uint16_t ExtractLane(const vec *v, int number) { return ((const uint16_t *)v)[number]; }

OP uint64_t BitsFromMask(vec mask) {
  uint64_t bits = 0;
  for (int i = 0; i < REGS; i++) bits |= (uint64_t)r_lane_bits(mask.r[i]) << i * REG_LANES;
  return bits;
}
OP void StoreMaskBits(vec mask, void *to) {
  uint64_t bits = BitsFromMask(mask);
  memcpy(to, &bits, WIDTH / 8);
}
OP vec LoadMaskBits(const void *bits) { return IsNegative(g_along(Set(1), Set(0), bits)); }
OP uint32_t bits_below(vec a, int limit) {
  uint32_t bits = 0;
  for (int i = 0; i < REGS; i++) bits |= r_bits_below(a.r[i], r_set(limit)) << i * REG_LANES % 32;
  return bits;
}

OP uint32_t first_set_bits(uint32_t bits, int count) {
#ifdef __BMI2__
  return __builtin_ia32_pdep_si((1ull << count) - 1, bits);
#else
  uint32_t rest = bits;
  while (rest && count--) rest &= rest - 1;
  return bits ^ rest;
#endif
}

/* A 32-bit broadcast needs no shuffle unit. */
typedef uint32_t pairs __attribute__((vector_size(2 * REG_LANES)));
OP vec SetPair(uint32_t pair) EACH((pairs){0} + pair)

OP int AnyTrue(vec a) {
  reg all = a.r[0];
  for (int i = 1; i < REGS; i++) all |= a.r[i];
  return r_any(all);
}

OP reg r_order(reg paths) {
  reg lanes = paths | (r_lane_numbers() & ((SELECT_LANES - 1) & -LIST_SIZE));
  return SELECT_BYTES ? r_byte_indices(lanes) : lanes;
}
OP vec IndicesFromVec(vec a) EACH(r_order(A))
OP vec TableLookupLanes(vec a, vec b) EACH(LIST_SIZE == 1 ? A : r_select(a.r + (i & -FRAME_REGS), B))

OP vec partner(vec a, int pattern)
    EACH(r_partner(a.r[i ^ (pattern / REG_LANES)], pattern % REG_LANES))

OP vec by_lane_bit(vec a, vec b, int bit)
    EACH(bit < REG_LANES ? r_by_lane_bit(A, B, bit) : i & (bit / REG_LANES) ? B : A)

OP int ReduceMin(vec a) {
  reg least = a.r[0];
  for (int i = 1; i < REGS; i++) least = r_umin(least, a.r[i]);
  return r_reduce_min(least);
}
OP int ReduceMax(vec a) { return ReduceMin(Xor(a, Set(-1))) ^ 0xFFFF; }

#ifdef ISA_AVX512
OP vec ConcatLowerLower(vec a, vec b) EACH(QUARTERS(B, A, 0x44))
OP vec ConcatUpperUpper(vec a, vec b) EACH(QUARTERS(B, A, 0xEE))
#else
#define HALF (REGS / 2)
OP vec ConcatLowerLower(vec a, vec b) EACH(i < HALF ? B : a.r[(i - HALF) & (REGS - 1)])
OP vec ConcatUpperUpper(vec a, vec b) EACH(i < HALF ? b.r[(i + HALF) & (REGS - 1)] : A)
#endif

OP vec LoadQuantised(const float *from, float scale) EACH(r_quantise(from + i * REG_LANES, scale))
OP vec count_zeros(vec a, vec b) EACH(r_count_zeros(A, B))
OP vec LoadPromoted(const int8_t *from) EACH(r_widen(from + i * REG_LANES))

#undef A
#undef B

/* A block is 128 bits, or one frame's lanes if those are more. Interleaves keep within their block. */
#define BLOCKS (WIDTH / (LIST_SIZE > 8 ? LIST_SIZE : 8))

OP void transpose_blocks(vec *rows) {
#if BLOCKS > 1 && WHOLE_FRAMES
  enum { SIDE = BLOCKS / REGS }; /* of the square that a column of registers holds */
  vec old[BLOCKS];
  reg square[SIDE];
  for (int i = 0; i < BLOCKS; i++) old[i] = rows[i];
  for (int down = 0; down < REGS; down++)
    for (int across = 0; across < REGS; across++) {
      for (int i = 0; i < SIDE; i++) square[i] = old[down * SIDE + i].r[across];
      r_transpose_blocks(square);
      for (int i = 0; i < SIDE; i++) rows[across * SIDE + i].r[down] = square[i];
    }
#endif
}

#define SPREAD_BITS (2 * REG_LANES)
OP void spread_bits(const vec *words, int lane, uint8_t *to) {
  uint64_t bits = 0;
  for (int i = 0; i < SPREAD_BITS / 16; i++)
    bits |= (uint64_t)((const uint16_t *)(words + i))[lane] << 16 * i;
  reg bytes = r_bits_to_bytes(bits);
  memcpy(to, &bytes, sizeof bytes);
}

/* Turns the 8 × 8 square that eight registers hold in each 128 bits, by three perfect shuffles. */
OP void r_transpose_squares(reg *rows) {
  for (int lanes = 1; lanes < 8; lanes *= 2) {
    reg old[8];
    for (int i = 0; i < 8; i++) old[i] = rows[i];
    for (int i = 0; i < 4; i++) {
      int first = i + (i & -lanes), to = 2 * i;
      rows[to] = r_interleave_lower(old[first], old[first + lanes], lanes);
      rows[to + 1] = r_interleave_upper(old[first], old[first + lanes], lanes);
    }
  }
}

OP void rows_to_lanes(vec *lanes, const void **rows, size_t first) {
  for (int i = 0; i < REGS; i++, rows += REG_LANES) {
    reg square[8];
    for (int j = 0; j < 8; j++) square[j] = r_load_blocks(rows + j, 2 * first);
    r_transpose_squares(square);
    for (int j = 0; j < 8; j++) lanes[j].r[i] = square[j];
  }
}

OP void strided_rows_to_lanes(vec *lanes, const uint16_t *first, size_t stride) {
  const void *rows[WIDTH];
  _Pragma("GCC unroll 64") for (int i = 0; i < WIDTH; i++) rows[i] = first + i * stride;
  rows_to_lanes(lanes, rows, 0);
}

OP void short_rows_to_lanes(vec *lanes, const vec *rows) {
#ifdef ISA_AVX512
  reg square[16], lane = r_lane_numbers();
  for (int i = 0; i < 16; i++) square[i] = rows[i].r[0];
  r_transpose_squares(square), r_transpose_squares(square + 8);
  reg order = (lane >> 1 & 7) | (lane & 1) << 4 | (lane & 16) << 1;
  for (int i = 0; i < 16; i++) {
    __m512i indices = M(order | r_set(i & 8));
    lanes[i].r[0] = (reg)_mm512_permutex2var_epi16(M(square[i & 7]), indices, M(square[i | 8]));
  }
#else
  for (int i = 0; i < 16; i += 8) strided_rows_to_lanes(lanes + i, (const uint16_t *)rows + i, 16);
#endif
}

OP void lanes_to_rows(uint16_t *rows, const vec *lanes, size_t stride) {
  for (int i = 0; i < REGS; i++, rows += REG_LANES * stride) {
    reg square[8];
    for (int j = 0; j < 8; j++) square[j] = lanes[j].r[i];
    r_transpose_squares(square);
    for (int j = 0; j < 8; j++) r_store_blocks(rows + j * stride, 8 * stride, square[j]);
  }
}

OP void add_eight(uint32_t *sums, const uint16_t *words) {
  uint32_t total[8];
  uint16_t more[8];
  memcpy(total, sums, sizeof total), memcpy(more, words, sizeof more);
  for (int i = 0; i < 8; i++) total[i] += more[i];
  memcpy(sums, total, sizeof total);
}

/* A loop of these is short, so the compiler must not widen it. */
OP void xor_bytes(void *to, const void *a, const void *b, size_t count) {
  uint32_t __attribute__((vector_size(16))) x = {0}, y = {0};
  memcpy(&x, a, count), memcpy(&y, b, count);
  x ^= y;
  memcpy(to, &x, count);
  __asm__("");
}
