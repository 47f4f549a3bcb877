/* The register primitives for AVX-512. portable.h says what each does. */
#include <immintrin.h>
/* A byte shuffle is quicker than a word permutation, and enough for lists up to 8. */
#define SELECT_BYTES (LIST_SIZE <= 8)
#define SELECT_LANES (SELECT_BYTES ? 8 : 32)
#define M(a) ((__m512i)(a))

OP reg r_min(reg a, reg b) { return (reg)_mm512_min_epi16(M(a), M(b)); }
OP reg r_max(reg a, reg b) { return (reg)_mm512_max_epi16(M(a), M(b)); }
OP reg r_umin(reg a, reg b) { return (reg)_mm512_min_epu16(M(a), M(b)); }
OP reg r_umax(reg a, reg b) { return (reg)_mm512_max_epu16(M(a), M(b)); }
OP reg r_abs(reg a) { return (reg)_mm512_abs_epi16(M(a)); }
OP reg r_saturated_add(reg a, reg b) { return (reg)_mm512_adds_epu16(M(a), M(b)); }
OP reg r_saturated_sub(reg a, reg b) { return (reg)_mm512_subs_epu16(M(a), M(b)); }
OP reg r_one_hot(reg a) { return (reg)_mm512_sllv_epi16(M(r_set(1)), M(a)); }
OP int r_any(reg a) { return _mm512_test_epi16_mask(M(a), M(a)) != 0; }

OP reg r_by_lane_bit(reg a, reg b, int bit) {
  /* 0xAAAAAAAA for bit 1, 0xCCCCCCCC for bit 2, and so on. */
  uint32_t lanes = ~(UINT32_MAX / ((1u << bit) + 1));
  return (reg)_mm512_mask_mov_epi16(M(a), lanes, M(b));
}

OP reg r_g_update(reg a, reg b, reg word, int bit) {
  __mmask32 set = _mm512_test_epi16_mask(M(word), M(r_set(1 << bit)));
  return (reg)_mm512_mask_mov_epi16(M(b + a), set, M(b - a));
}

OP reg r_partner(reg a, int pattern) {
  reg lanes = r_lane_numbers() ^ r_set(pattern);
  if (pattern == 0) return a;
  if (pattern == 8) return (reg)_mm512_shuffle_i32x4(M(a), M(a), 0xB1);
  if (pattern == 16) return (reg)_mm512_shuffle_i32x4(M(a), M(a), 0x4E);
  if (pattern > 8) return (reg)_mm512_permutexvar_epi16(M(lanes), M(a));
  return (reg)_mm512_shuffle_epi8(M(a), M(r_byte_indices(lanes & 7)));
}

OP reg r_select(const reg *group, reg order) {
  if (SELECT_BYTES) return (reg)_mm512_shuffle_epi8(M(group[0]), M(order));
  return (reg)_mm512_permutexvar_epi16(M(order), M(group[0]));
}

#define ZIP(half)                                                         \
  (reg)(lanes == 1   ? _mm512_unpack##half##_epi16(M(a), M(b))        \
        : lanes == 2 ? _mm512_unpack##half##_epi32(M(a), M(b))        \
                         : _mm512_unpack##half##_epi64(M(a), M(b)))
OP reg r_interleave_lower(reg a, reg b, int lanes) { return ZIP(lo); }
OP reg r_interleave_upper(reg a, reg b, int lanes) { return ZIP(hi); }

OP __m512i r_rounded(const float *from, float scale) {
  return _mm512_cvtps_epi32(_mm512_mul_ps(_mm512_loadu_ps(from), _mm512_set1_ps(scale)));
}

OP reg r_quantise(const float *from, float scale) {
  __m512i packed = _mm512_packs_epi32(r_rounded(from, scale), r_rounded(from + 16, scale));
  return (reg)_mm512_permutexvar_epi64(_mm512_set_epi64(7, 5, 3, 1, 6, 4, 2, 0), packed);
}

OP reg r_count_zeros(reg counts, reg a) {
  __mmask32 zero = _mm512_cmpeq_epi16_mask(M(a), _mm512_setzero_si512());
  return (reg)_mm512_mask_mov_epi16(M(counts), zero, M(counts + 1));
}

OP reg r_widen(const int8_t *from) {
  return (reg)_mm512_cvtepi8_epi16(_mm256_loadu_si256((const __m256i *)from));
}

#define QUARTERS(a, b, pattern) ((reg)_mm512_shuffle_i32x4(M(a), M(b), pattern))
OP void r_transpose_blocks(reg *rows) {
#if LIST_SIZE == 16
  reg low = QUARTERS(rows[0], rows[1], 0x44), high = QUARTERS(rows[0], rows[1], 0xEE);
  rows[0] = low, rows[1] = high;
#elif LIST_SIZE <= 8
  reg low[2] = {QUARTERS(rows[0], rows[1], 0x44), QUARTERS(rows[2], rows[3], 0x44)};
  reg high[2] = {QUARTERS(rows[0], rows[1], 0xEE), QUARTERS(rows[2], rows[3], 0xEE)};
  rows[0] = QUARTERS(low[0], low[1], 0x88), rows[1] = QUARTERS(low[0], low[1], 0xDD);
  rows[2] = QUARTERS(high[0], high[1], 0x88), rows[3] = QUARTERS(high[0], high[1], 0xDD);
#endif
}

OP reg r_bits_to_bytes(uint64_t bits) {
  return (reg)_mm512_maskz_mov_epi8(bits, _mm512_set1_epi8(1));
}

OP reg r_mul_fixed_point(reg a, reg b) { return (reg)_mm512_mulhrs_epi16(M(a), M(b)); }
OP reg r_never_zero(reg a, reg b) {
  __mmask32 zero = _mm512_cmpeq_epi16_mask(M(a), _mm512_setzero_si512());
  return (reg)_mm512_mask_mov_epi16(M(a), zero, M(r_max(r_min(b, r_set(1)), r_set(-1))));
}

OP reg r_g_along(reg a, reg b, const uint8_t *bits) {
  uint32_t set;
  memcpy(&set, bits, sizeof set);
  return (reg)_mm512_mask_mov_epi16(M(b + a), set, M(b - a));
}

OP uint32_t r_bits_below(reg a, reg b) { return _mm512_cmplt_epu16_mask(M(a), M(b)); }
OP uint32_t r_lane_bits(reg mask) { return _mm512_movepi16_mask(M(mask)); }

OP int r_reduce_min(reg a) {
  __m256i half = _mm256_min_epu16(_mm512_castsi512_si256(M(a)), _mm512_extracti64x4_epi64(M(a), 1));
  __m128i quarter = _mm_min_epu16(_mm256_castsi256_si128(half), _mm256_extracti128_si256(half, 1));
  return (uint16_t)_mm_cvtsi128_si32(_mm_minpos_epu16(quarter));
}

OP int store_bit_places(uint32_t bits, uint32_t first, uint32_t *to) {
  typedef uint32_t sixteen __attribute__((vector_size(64)));
  sixteen lanes = {COUNT(16)}, places = lanes + first;
  uint32_t count = __builtin_popcount(bits), low_count = __builtin_popcount(bits & 0xFFFF);
  __m512i low = _mm512_mask_compress_epi32(M(places), bits, M(places));
  __m512i high = _mm512_mask_compress_epi32(M(places), bits >> 16, M(places + 16));
  if (__builtin_expect(count <= 16, 1)) { /* a shuffle is quicker than a second unaligned store */
    sixteen order = lanes + ((sixteen)(lanes >= low_count) & (16 - low_count));
    _mm512_storeu_si512(to, _mm512_permutex2var_epi32(low, M(order), high));
  } else {
    _mm512_storeu_si512(to, low), _mm512_storeu_si512(to + low_count, high);
  }
  return count;
}

OP reg r_load_blocks(const void **rows, size_t offset) {
  __m512i all = _mm512_castsi128_si512(_mm_loadu_si128(BLOCK_AT(rows, 0, offset)));
  all = _mm512_inserti32x4(all, _mm_loadu_si128(BLOCK_AT(rows, 1, offset)), 1);
  all = _mm512_inserti32x4(all, _mm_loadu_si128(BLOCK_AT(rows, 2, offset)), 2);
  return (reg)_mm512_inserti32x4(all, _mm_loadu_si128(BLOCK_AT(rows, 3, offset)), 3);
}

OP void r_store_blocks(uint16_t *to, size_t apart, reg a) {
  _mm_storeu_si128((__m128i *)to, _mm512_castsi512_si128(M(a)));
  _mm_storeu_si128((__m128i *)(to + apart), _mm512_extracti32x4_epi32(M(a), 1));
  _mm_storeu_si128((__m128i *)(to + 2 * apart), _mm512_extracti32x4_epi32(M(a), 2));
  _mm_storeu_si128((__m128i *)(to + 3 * apart), _mm512_extracti32x4_epi32(M(a), 3));
}
