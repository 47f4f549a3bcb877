/* The register primitives for 64-bit Arm. portable.h says what each does. */
#include <arm_neon.h>
#define SELECT_LANES 8
#define SELECT_BYTES 1
#define S(a) ((int16x8_t)(a))
#define U(a) ((uint16x8_t)(a))
#define BYTES(a) ((uint8x16_t)(a))

OP reg r_min(reg a, reg b) { return (reg)vminq_s16(S(a), S(b)); }
OP reg r_max(reg a, reg b) { return (reg)vmaxq_s16(S(a), S(b)); }
OP reg r_umin(reg a, reg b) { return (reg)vminq_u16(U(a), U(b)); }
OP reg r_umax(reg a, reg b) { return (reg)vmaxq_u16(U(a), U(b)); }
OP reg r_abs(reg a) { return (reg)vabsq_s16(S(a)); }
OP reg r_saturated_add(reg a, reg b) { return (reg)vqaddq_u16(U(a), U(b)); }
OP reg r_saturated_sub(reg a, reg b) { return (reg)vqsubq_u16(U(a), U(b)); }
OP reg r_one_hot(reg a) { return (reg)vshlq_u16(vdupq_n_u16(1), S(a)); }
OP int r_any(reg a) { return vmaxvq_u32((uint32x4_t)a) != 0; }

OP reg r_by_lane_bit(reg a, reg b, int bit) {
  return (reg)vbslq_s16(vtstq_s16(S(r_lane_numbers()), vdupq_n_s16(bit)), S(b), S(a));
}

OP reg r_g_update(reg a, reg b, reg word, int bit) {
  return (reg)vbslq_s16(vtstq_s16(S(word), S(r_set(1 << bit))), S(b - a), S(b + a));
}

OP reg r_partner(reg a, int pattern) {
  if (pattern == 0) return a;
  if (pattern == 1) return (reg)vrev32q_s16(S(a));
  if (pattern == 2) return (reg)vrev64q_s32((int32x4_t)a);
  if (pattern == 3) return (reg)vrev64q_s16(S(a));
  return (reg)vqtbl1q_u8(BYTES(a), BYTES(r_byte_indices(r_lane_numbers() ^ r_set(pattern))));
}

OP reg r_select(const reg *group, reg order) {
#if FRAME_REGS == 1
  return (reg)vqtbl1q_u8(BYTES(group[0]), BYTES(order));
#elif FRAME_REGS == 2
  uint8x16x2_t table = {{BYTES(group[0]), BYTES(group[1])}};
  return (reg)vqtbl2q_u8(table, BYTES(order));
#else
  uint8x16x4_t table = {{BYTES(group[0]), BYTES(group[1]), BYTES(group[2]), BYTES(group[3])}};
  return (reg)vqtbl4q_u8(table, BYTES(order));
#endif
}

#define ZIP(half)                                                         \
  (lanes == 1   ? (reg)vzip##half##q_s16(S(a), S(b))                  \
   : lanes == 2 ? (reg)vzip##half##q_s32((int32x4_t)a, (int32x4_t)b)  \
                    : (reg)vzip##half##q_s64((int64x2_t)a, (int64x2_t)b))
OP reg r_interleave_lower(reg a, reg b, int lanes) { return ZIP(1); }
OP reg r_interleave_upper(reg a, reg b, int lanes) { return ZIP(2); }

/* The conversion saturates. It would make 0 of NaN, which the minimum first replaces. */
OP int16x4_t r_rounded(const float *from, float scale) {
  float32x4_t scaled = vmulq_n_f32(vld1q_f32(from), scale);
  return vqmovn_s32(vcvtnq_s32_f32(vminnmq_f32(scaled, vdupq_n_f32(1e4f))));
}

OP reg r_quantise(const float *from, float scale) {
  return (reg)vcombine_s16(r_rounded(from, scale), r_rounded(from + 4, scale));
}

OP reg r_widen(const int8_t *from) { return (reg)vmovl_s8(vld1_s8(from)); }

OP reg r_bits_to_bytes(uint64_t bits) {
  uint8x16_t copies = vqtbl1q_u8(BYTES(r_set(bits)), BYTES((r_lane_numbers() >> 2) * 0x0101));
  return (reg)vminq_u8(vandq_u8(copies, BYTES(vdupq_n_u64(0x8040201008040201))), vdupq_n_u8(1));
}

OP reg r_mul_fixed_point(reg a, reg b) { return (reg)vqrdmulhq_s16(S(a), S(b)); }
OP reg r_never_zero(reg a, reg b) { return a | ((a == 0) & r_max(r_min(b, r_set(1)), r_set(-1))); }

#define LANE_WEIGHTS ((reg){1, 2, 4, 8, 16, 32, 64, 128})
OP reg r_g_along(reg a, reg b, const uint8_t *bits) {
  return (reg)vbslq_s16(vtstq_s16(S(LANE_WEIGHTS), vdupq_n_s16(*bits)), S(b - a), S(b + a));
}
OP uint32_t r_lane_bits(reg mask) { return vaddvq_u16(U(mask & LANE_WEIGHTS)); }
OP int r_reduce_min(reg a) { return vminvq_u16(U(a)); }

OP reg r_load_blocks(const void **rows, size_t offset) {
  return (reg)vld1q_s16(BLOCK_AT(rows, 0, offset));
}
OP void r_store_blocks(uint16_t *to, size_t apart, reg a) { vst1q_u16(to, U(a)); }
