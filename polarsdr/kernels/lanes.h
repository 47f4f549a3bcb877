/* The lane engine's vector: WIDTH 16-bit lanes, in groups of LIST_SIZE, one group per frame.
 *
 * An instruction set's header supplies REG_LANES, SELECT_LANES, SELECT_BYTES and the r_ functions
 * on one register, which lanes_portable.h defines in plain C. This file builds `vec` on them. */
#include <stdint.h>
#include <string.h>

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

#define REGS (LIST_SIZE > REG_LANES ? LIST_SIZE / REG_LANES : 1)
#define LLR_CLIP 255

OP reg r_splat(int x) { return (reg){0} + (int16_t)x; }
OP reg r_pick(reg mask, reg a, reg b) { return (mask & a) | (~mask & b); }
OP reg r_lane_numbers(void) {
  static const int16_t numbers[32] = {0,  1,  2,  3,  4,  5,  6,  7,  8,  9,  10,
                                      11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21,
                                      22, 23, 24, 25, 26, 27, 28, 29, 30, 31};
  reg r;
  memcpy(&r, numbers, sizeof r);
  return r;
}
/* The indices of both bytes of each lane named, for a byte shuffle. */
OP reg r_byte_indices(reg lanes) { return lanes * 0x0202 + 0x0100; }

#if defined(ISA_AVX512)
#include "lanes_avx512.h"
#elif defined(ISA_AVX2)
#include "lanes_avx2.h"
#elif defined(ISA_NEON)
#include "lanes_neon.h"
#else
#include "lanes_portable.h"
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
OP vec reorder(vec a, vec b) EACH(LIST_SIZE == 1 ? A : r_select(a.r, B))

/* Lane p takes lane p ^ pattern. */
OP vec partner(vec a, int pattern)
    EACH(r_partner(a.r[i ^ (pattern / REG_LANES)], pattern % REG_LANES))

/* `b` in the lanes whose number has this one bit set, `a` in the rest. */
OP vec by_lane_bit(vec a, vec b, int bit)
    EACH(bit < REG_LANES ? r_by_lane_bit(A, B, bit) : i & (bit / REG_LANES) ? B : A)

#undef A
#undef B

/* Stores a register of one frame's values, from `position` on. Each run of 8 goes to the vector
 * that is to hold its first value. */
OP void store_runs(reg values, int position, int16_t *lanes) {
  typedef int64_t run __attribute__((vector_size(16)));
  typedef int64_t quads __attribute__((vector_size(2 * REG_LANES)));
  for (int i = 0; i < REG_LANES / 8; i++, position += 8)
    *(run *)(lanes + position / LIST_SIZE * WIDTH + position % LIST_SIZE) =
        (run){((quads)values)[2 * i], ((quads)values)[2 * i + 1]};
}

/* Each of these stores 32 values. Floats are rounded to within ±LLR_CLIP, and NaN becomes 0. */
OP void quantise(const float *from, float scale, int16_t *lanes) {
  for (int i = 0; i < 32; i += REG_LANES) store_runs(r_quantise(from + i, scale), i, lanes);
}
OP void widen(const int8_t *from, int16_t *lanes) {
  for (int i = 0; i < 32; i += REG_LANES) store_runs(r_widen(from + i), i, lanes);
}

/* Writes 16 bytes: whether `word` has the bit that each of `masks` names. */
OP void spread_bits(uint16_t word, const uint16_t *masks, uint8_t *to) {
  typedef uint16_t words __attribute__((vector_size(32)));
  words selected;
  memcpy(&selected, masks, sizeof selected);
  selected &= word;
  r_store_nonzero((const uint16_t *)&selected, to);
}
