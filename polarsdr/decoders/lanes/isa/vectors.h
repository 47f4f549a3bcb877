/* The lane engine's vector: WIDTH 16-bit lanes, in groups of LIST_SIZE, one group per frame.
 *
 * An instruction set's header supplies REG_LANES, SELECT_LANES, SELECT_BYTES and the r_ functions
 * on one register, which portable.h defines in plain C. This file builds `vec` on them. */
#include <stdint.h>
#include <string.h>

#include "polarsdr/decoders/lanes/program_layout.h"

/* Node sizes and shuffle patterns are constants only once their functions are inlined. */
#undef CYTHON_INLINE
#define CYTHON_INLINE inline __attribute__((always_inline))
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

OP reg r_splat(int x) { return (reg){0} + (int16_t)x; }
OP reg r_pick(reg mask, reg a, reg b) { return (mask & a) | (~mask & b); }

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

#define WIDTH (REGS * REG_LANES)
#define SLOTS (WIDTH / LIST_SIZE)
typedef struct {
  reg r[REGS];
} vec;

#define EACH(expression)                                         \
  {                                                              \
    vec out;                                                     \
    for (int i = 0; i < REGS; i++) out.r[i] = (reg)(expression); \
    return out;                                                  \
  }
#define A a.r[i]
#define B b.r[i]

OP vec splat(int x) EACH(r_splat(x))
OP vec both(vec a, vec b) EACH(A & B)
OP vec either(vec a, vec b) EACH(A | B)
OP vec differ(vec a, vec b) EACH(A ^ B)
OP vec plus(vec a, vec b) EACH((ureg)A + (ureg)B)
OP vec minus(vec a, vec b) EACH((ureg)A - (ureg)B)
OP vec plus_capped(vec a, vec b) EACH(r_plus_capped(A, B))
OP vec minus_floored(vec a, vec b) EACH(r_minus_floored(A, B))
OP vec shift_up(vec a, int count) EACH((ureg)A << count)
OP vec shift_down(vec a, int count) EACH((ureg)A >> count)
OP vec negative(vec a) EACH(A >> 15)
OP vec equal(vec a, vec b) EACH(A == B)
OP vec greater(vec a, vec b) EACH(A > B)
OP vec magnitude(vec a) EACH(r_abs(A))
OP vec signed_min(vec a, vec b) EACH(r_min(A, B))
OP vec signed_max(vec a, vec b) EACH(r_max(A, B))
OP vec least(vec a, vec b) EACH(r_umin(A, B))
OP vec most(vec a, vec b) EACH(r_umax(A, B))
OP vec pick(vec mask, vec a, vec b) EACH(r_pick(mask.r[i], A, B))
OP vec one_hot(vec a) EACH(r_one_hot(A & 15))
OP vec zip_low(vec a, vec b) EACH(r_zip_low(A, B))
OP vec zip_high(vec a, vec b) EACH(r_zip_high(A, B))
OP vec path_numbers(void) EACH((r_lane_numbers() + r_splat(i * REG_LANES)) & (LIST_SIZE - 1))

/* b + a, or b - a in the lanes where this bit of `word` is set. */
OP vec g_update(vec a, vec b, vec word, int bit) EACH(r_g_update(A, B, word.r[i], bit))

/* Both halves of `pair` are equal: a 32-bit broadcast needs no shuffle unit. */
typedef uint32_t pairs __attribute__((vector_size(2 * REG_LANES)));
OP vec splat_pair(uint32_t pair) EACH((pairs){0} + pair)

OP int any_set(vec a) {
  reg all = a.r[0];
  for (int i = 1; i < REGS; i++) all |= a.r[i];
  return r_any(all);
}

/* An order names, for each lane, a path of the same frame, in the form that `reorder` takes. */
OP reg r_order(reg paths) {
  reg lanes = paths | (r_lane_numbers() & ((SELECT_LANES - 1) & -LIST_SIZE));
  return SELECT_BYTES ? r_byte_indices(lanes) : lanes;
}
OP vec order_of(vec a) EACH(r_order(A))
OP vec reorder(vec a, vec b) EACH(LIST_SIZE == 1 ? A : r_select(a.r + (i & -FRAME_REGS), B))

/* Lane p takes lane p ^ pattern. */
OP vec partner(vec a, int pattern)
    EACH(r_partner(a.r[i ^ (pattern / REG_LANES)], pattern % REG_LANES))

/* `b` in the lanes whose number has this one bit set, `a` in the rest. */
OP vec by_lane_bit(vec a, vec b, int bit)
    EACH(bit < REG_LANES ? r_by_lane_bit(A, B, bit) : i & (bit / REG_LANES) ? B : A)

/* WIDTH of one frame's LLRs. Floats are rounded to within ±LLR_CLIP, and NaN becomes 0. */
OP vec quantise(const float *from, float scale) EACH(r_quantise(from + i * REG_LANES, scale))
OP vec widen(const int8_t *from) EACH(r_widen(from + i * REG_LANES))

#undef A
#undef B

/* A block is 128 bits, or one frame's lanes if those are more. Zips keep within their block. */
#define BLOCKS (WIDTH / (LIST_SIZE > 8 ? LIST_SIZE : 8))

/* Block j of vector i changes places with block i of vector j. */
OP void transpose_blocks(vec *rows) {
#if BLOCKS > 1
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

/* Writes the first SPREAD_BITS bits of one lane of successive vectors, a byte for each. */
#define SPREAD_BITS (2 * REG_LANES)
OP void spread_bits(const vec *words, int lane, uint8_t *to) {
  uint64_t bits = 0;
  for (int i = 0; i < SPREAD_BITS / 16; i++)
    bits |= (uint64_t)((const uint16_t *)(words + i))[lane] << 16 * i;
  reg bytes = r_bits_to_bytes(bits);
  memcpy(to, &bytes, sizeof bytes);
}
