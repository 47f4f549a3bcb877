/* The register primitives for AVX2. portable.h says what each does. */
#include <immintrin.h>
#define SELECT_LANES 8
#define SELECT_BYTES 1
#define M(a) ((__m256i)(a))

OP reg r_min(reg a, reg b) { return (reg)_mm256_min_epi16(M(a), M(b)); }
OP reg r_max(reg a, reg b) { return (reg)_mm256_max_epi16(M(a), M(b)); }
OP reg r_umin(reg a, reg b) { return (reg)_mm256_min_epu16(M(a), M(b)); }
OP reg r_umax(reg a, reg b) { return (reg)_mm256_max_epu16(M(a), M(b)); }
OP reg r_abs(reg a) { return (reg)_mm256_abs_epi16(M(a)); }
OP reg r_saturated_add(reg a, reg b) { return (reg)_mm256_adds_epu16(M(a), M(b)); }
OP reg r_saturated_sub(reg a, reg b) { return (reg)_mm256_subs_epu16(M(a), M(b)); }
OP reg r_shuffle(reg a, reg bytes) { return (reg)_mm256_shuffle_epi8(M(a), M(bytes)); }
OP int r_any(reg a) { return !_mm256_testz_si256(M(a), M(a)); }

OP reg r_by_lane_bit(reg a, reg b, int bit) {
  if (bit == 1) return (reg)_mm256_blend_epi16(M(a), M(b), 0xAA);
  if (bit == 2) return (reg)_mm256_blend_epi32(M(a), M(b), 0xAA);
  if (bit == 4) return (reg)_mm256_blend_epi32(M(a), M(b), 0xCC);
  return (reg)_mm256_blend_epi32(M(a), M(b), 0xF0);
}

OP reg r_g_update(reg a, reg b, reg word, int bit) {
  /* The sign instruction zeroes a lane for a zero, so a lower bit is kept set. */
  ureg sign = bit ? (ureg)(word | 1) << (15 - bit) : (ureg)word << 15 | 1;
  return b + (reg)_mm256_sign_epi16(M(a), M(sign));
}

OP reg r_one_hot(reg a) {
  /* The low byte looks up entry a, and the high byte entry a ^ 8. */
  reg powers = (reg)_mm256_set_epi64x(0, 0x8040201008040201, 0, 0x8040201008040201);
  return r_shuffle(powers, (a | a << 8) ^ 0x0800);
}

OP reg r_swap_halves(reg a) { return (reg)_mm256_permute2x128_si256(M(a), M(a), 1); }

OP reg r_partner(reg a, int pattern) {
  if (pattern & 8) a = r_swap_halves(a);
  return pattern & 7 ? r_shuffle(a, r_byte_indices((r_lane_numbers() ^ r_set(pattern)) & 7)) : a;
}

/* A shuffle reaches only its own 128 bits, and gives zero for an index with its top bit set. */
OP reg r_from_block(reg block, reg order, reg block_number) {
  __m256i offset = M(order ^ block_number * 0x1010);
  return r_shuffle(block, (reg)_mm256_adds_epu8(offset, _mm256_set1_epi8(0x70)));
}

OP reg r_select(const reg *group, reg order) {
  if (LIST_SIZE <= 8) return r_shuffle(group[0], order);
  reg out = {0}, half = r_lane_numbers() >> 3;
  for (int i = 0; i < FRAME_REGS; i++) {
    out |= r_from_block(group[i], order, half + r_set(2 * i));
    out |= r_from_block(r_swap_halves(group[i]), order, (half ^ 1) + r_set(2 * i));
  }
  return out;
}

#define ZIP(half)                                                         \
  (reg)(lanes == 1   ? _mm256_unpack##half##_epi16(M(a), M(b))        \
        : lanes == 2 ? _mm256_unpack##half##_epi32(M(a), M(b))        \
                         : _mm256_unpack##half##_epi64(M(a), M(b)))
OP reg r_interleave_lower(reg a, reg b, int lanes) { return ZIP(lo); }
OP reg r_interleave_upper(reg a, reg b, int lanes) { return ZIP(hi); }

OP __m256i r_rounded(const float *from, float scale) {
  return _mm256_cvtps_epi32(_mm256_mul_ps(_mm256_loadu_ps(from), _mm256_set1_ps(scale)));
}

OP reg r_quantise(const float *from, float scale) {
  __m256i packed = _mm256_packs_epi32(r_rounded(from, scale), r_rounded(from + 8, scale));
  return (reg)_mm256_permute4x64_epi64(packed, 0xD8);
}

OP reg r_widen(const int8_t *from) {
  return (reg)_mm256_cvtepi8_epi16(_mm_loadu_si128((const __m128i *)from));
}

OP void r_transpose_blocks(reg *rows) {
  __m256i a = M(rows[0]), b = M(rows[1]);
  rows[0] = (reg)_mm256_permute2x128_si256(a, b, 0x20);
  rows[1] = (reg)_mm256_permute2x128_si256(a, b, 0x31);
}

OP reg r_bits_to_bytes(uint64_t bits) {
  reg copies = r_shuffle((reg)_mm256_set1_epi32((int)bits), (r_lane_numbers() >> 2) * 0x0101);
  copies &= (reg)_mm256_set1_epi64x(0x8040201008040201);
  return (reg)_mm256_min_epu8(M(copies), _mm256_set1_epi8(1));
}

OP reg r_mul_fixed_point(reg a, reg b) { return (reg)_mm256_mulhrs_epi16(M(a), M(b)); }
OP reg r_never_zero(reg a, reg b) {
  return (reg)_mm256_sign_epi16(M(r_max(r_abs(a), r_set(1))), M(b));
}

OP reg r_g_along(reg a, reg b, const uint8_t *bits) {
  uint16_t word;
  memcpy(&word, bits, sizeof word);
  ureg to_top = {0x8000, 0x4000, 0x2000, 0x1000, 0x800, 0x400, 0x200, 0x100, 128, 64, 32, 16, 8, 4, 2, 1};
  return b + (reg)_mm256_sign_epi16(M(a), M((ureg)r_set(word) * to_top | 1));
}

OP uint32_t r_lane_bits(reg mask) {
  __m128i high = _mm256_extracti128_si256(M(mask), 1);
  return _mm_movemask_epi8(_mm_packs_epi16(_mm256_castsi256_si128(M(mask)), high));
}

OP int r_reduce_min(reg a) {
  __m128i half = _mm_min_epu16(_mm256_castsi256_si128(M(a)), _mm256_extracti128_si256(M(a), 1));
  return (uint16_t)_mm_cvtsi128_si32(_mm_minpos_epu16(half));
}

OP reg r_load_blocks(const void **rows, size_t offset) {
  __m256i low = _mm256_castsi128_si256(_mm_loadu_si128(BLOCK_AT(rows, 0, offset)));
  return (reg)_mm256_inserti128_si256(low, _mm_loadu_si128(BLOCK_AT(rows, 1, offset)), 1);
}

OP void r_store_blocks(uint16_t *to, size_t apart, reg a) {
  _mm_storeu_si128((__m128i *)to, _mm256_castsi256_si128(M(a)));
  _mm_storeu_si128((__m128i *)(to + apart), _mm256_extracti128_si256(M(a), 1));
}
