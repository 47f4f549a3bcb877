/* The register primitives in plain C. The other instruction sets match these bit for bit. */
#define SELECT_LANES 8 /* r_select counts lanes from a multiple of this, or of LIST_SIZE */
#define SELECT_BYTES 0

OP reg r_min(reg a, reg b) { return r_if_then_else(a < b, a, b); }
OP reg r_max(reg a, reg b) { return r_if_then_else(a > b, a, b); }
OP reg r_umin(reg a, reg b) { return r_if_then_else((ureg)a < (ureg)b, a, b); }
OP reg r_umax(reg a, reg b) { return r_if_then_else((ureg)a > (ureg)b, a, b); }
OP reg r_abs(reg a) { return r_max(a, -a); }
OP reg r_saturated_add(reg a, reg b) { return (reg)((ureg)r_umin(a, ~b) + (ureg)b); }
OP reg r_saturated_sub(reg a, reg b) { return (reg)((ureg)r_umax(a, b) - (ureg)b); }
OP reg r_by_lane_bit(reg a, reg b, int bit) {
  return r_if_then_else((r_lane_numbers() & r_set(bit)) == 0, a, b);
}
OP reg r_g_update(reg a, reg b, reg word, int bit) {
  reg set = (reg)((ureg)word << (15 - bit)) >> 15;
  return b + ((a ^ set) - set);
}
OP int r_any(reg a) {
  uint64_t halves[2];
  memcpy(halves, &a, sizeof halves);
  return (halves[0] | halves[1]) != 0;
}

/* These stay out of line, which keeps the build quick. */
#define EACH_LANE(expression)                            \
  {                                                      \
    reg out = {0};                                       \
    for (int i = 0; i < 8; i++) out[i] = (expression);   \
    return out;                                          \
  }
#define SLOW_OP static __attribute__((noinline, unused))

SLOW_OP reg r_one_hot(reg a) EACH_LANE(1 << a[i])
SLOW_OP reg r_select(const reg *group, reg order) EACH_LANE(((const int16_t *)group)[order[i]])

OP reg r_partner(reg a, int pattern) {
  typedef uint32_t twos __attribute__((vector_size(16)));
  twos t = (twos)a;
  int far = pattern >> 1;
  if (pattern & 1) t = t << 16 | t >> 16;
  return (reg)(twos){t[far], t[1 ^ far], t[2 ^ far], t[3 ^ far]};
}

/* Groups of so many lanes from `a` and `b` by turns, within each 128 bits. */
#define ZIPPED(first) (i & lanes ? b : a)[(first + (i >> 1 & -lanes) + i % lanes) & 7]
OP reg r_interleave_lower(reg a, reg b, int lanes) EACH_LANE(ZIPPED(0))
OP reg r_interleave_upper(reg a, reg b, int lanes) EACH_LANE(ZIPPED(4))

OP int16_t rounded(float x) {
  const float round_to_even = 12582912.0f; /* 1.5 × 2^23 leaves no fraction bits */
  x = x < 1e4f && x > -1e4f ? x : 1e4f;
  return (int16_t)(x + round_to_even - round_to_even);
}
OP reg r_quantise(const float *from, float scale) EACH_LANE(rounded(from[i] * scale))
OP reg r_widen(const int8_t *from) EACH_LANE(from[i])

/* A byte for each of the low bits, the lowest first. */
OP reg r_bits_to_bytes(uint64_t bits) {
  uint8_t bytes[sizeof(reg)];
  reg out;
  for (int i = 0; i < 16; i++) bytes[i] = ((uint16_t)bits & 1 << i) != 0;
  memcpy(&out, bytes, sizeof out);
  return out;
}

/* a × b / 2^15, rounded. */
SLOW_OP reg r_mul_fixed_point(reg a, reg b) EACH_LANE((a[i] * b[i] + 0x4000) >> 15)

/* `a`, which has the sign of `b` or is zero; but ±1 where only `a` is zero. */
OP reg r_never_zero(reg a, reg b) { return a | ((a == 0) & r_max(r_min(b, r_set(1)), r_set(-1))); }

#define LANE_WEIGHTS ((reg){1, 2, 4, 8, 16, 32, 64, 128})
OP reg r_g_along(reg a, reg b, const uint8_t *bits) {
  return r_if_then_else((LANE_WEIGHTS & r_set(*bits)) == 0, b + a, b - a);
}
OP uint32_t r_lane_bits(reg mask) {
  uint64_t halves[2];
  mask &= LANE_WEIGHTS;
  memcpy(halves, &mask, sizeof halves);
  return (halves[0] | halves[1]) * 0x0001000100010001 >> 48;
}

OP int r_reduce_min(reg a) {
  for (int lanes = 4; lanes; lanes /= 2) a = r_umin(a, r_partner(a, lanes));
  return (uint16_t)a[0];
}

/* A register's 128-bit blocks come from every eighth row, and go `apart` words apart. */
OP reg r_load_blocks(const void **rows, size_t offset) {
  reg out;
  memcpy(&out, BLOCK_AT(rows, 0, offset), sizeof out);
  return out;
}
OP void r_store_blocks(uint16_t *to, size_t apart, reg a) { memcpy(to, &a, sizeof a); }
