/* Rows of GF(2^16) elements, times a constant. A block has 32 low bytes, then their 32 high ones.
 *
 * Multiplying is linear over GF(2), so a product is the XOR of one table entry for each nibble of
 * the element. Byte shuffles look up a whole register of them at once. */
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define BLOCK_BYTES 64
#define HALF_BLOCK (BLOCK_BYTES / 2)
#define OP static inline __attribute__((always_inline))

/* For each nibble's place, the products' low bytes and their high bytes. */
typedef struct {
  uint8_t bytes[4][2][16];
} products;

#if defined(ISA_AVX2) || defined(ISA_AVX512) /* a half block fills 256 bits and no more */
#include <immintrin.h>
typedef uint8_t lanes __attribute__((vector_size(32)));
typedef __m256i table;
OP table load_table(const uint8_t *entries) {
  return _mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i *)entries));
}
OP lanes look_up(table entries, lanes nibbles) {
  return (lanes)_mm256_shuffle_epi8(entries, (__m256i)nibbles);
}
#elif defined(ISA_NEON)
#include <arm_neon.h>
typedef uint8_t lanes __attribute__((vector_size(16)));
typedef uint8x16_t table;
OP table load_table(const uint8_t *entries) { return vld1q_u8(entries); }
OP lanes look_up(table entries, lanes nibbles) {
  return (lanes)vqtbl1q_u8(entries, (uint8x16_t)nibbles);
}
#else
typedef uint8_t lanes;
typedef const uint8_t *table;
OP table load_table(const uint8_t *entries) { return entries; }
OP lanes look_up(table entries, lanes nibbles) { return entries[nibbles]; }
#endif

typedef struct {
  lanes low, high;
} elements;

typedef struct {
  table of[4][2];
} multiplier;

OP multiplier load_multiplier(const products *factor) {
  multiplier loaded;
  for (int place = 0; place < 4; place++)
    for (int half = 0; half < 2; half++)
      loaded.of[place][half] = load_table(factor->bytes[place][half]);
  return loaded;
}

OP elements load(const uint8_t *at) {
  elements x;
  memcpy(&x.low, at, sizeof(lanes));
  memcpy(&x.high, at + HALF_BLOCK, sizeof(lanes));
  return x;
}

OP void store(uint8_t *at, elements x) {
  memcpy(at, &x.low, sizeof(lanes));
  memcpy(at + HALF_BLOCK, &x.high, sizeof(lanes));
}

OP elements add(elements a, elements b) { return (elements){a.low ^ b.low, a.high ^ b.high}; }

OP elements multiply(elements x, const multiplier *by) {
  lanes nibbles[4] = {x.low & 15, x.low >> 4, x.high & 15, x.high >> 4};
  elements product = {0};
  for (int place = 0; place < 4; place++) {
    product.low ^= look_up(by->of[place][0], nibbles[place]);
    product.high ^= look_up(by->of[place][1], nibbles[place]);
  }
  return product;
}

#define FOR_EACH_REGISTER(at, size)                                \
  for (size_t block = 0; block < (size); block += BLOCK_BYTES)     \
    for (size_t at = block; at < block + HALF_BLOCK; at += sizeof(lanes))

/* The products of the sum of two constants. */
OP void add_products(products *sum, const products *a, const products *b) {
  for (size_t i = 0; i < sizeof(products); i++)
    ((uint8_t *)sum)[i] = ((const uint8_t *)a)[i] ^ ((const uint8_t *)b)[i];
}

/* a += b */
OP void add_rows(uint8_t *restrict a, const uint8_t *restrict b, size_t size) {
  for (size_t block = 0; block < size; block += BLOCK_BYTES)
    for (size_t at = block; at < block + BLOCK_BYTES; at++) a[at] ^= b[at];
}

/* a *= factor */
OP void scale_rows(uint8_t *a, size_t size, const products *factor) {
  multiplier by = load_multiplier(factor);
  FOR_EACH_REGISTER(at, size) store(a + at, multiply(load(a + at), &by));
}

/* a += factor * b, and then b += a */
OP void butterflies(uint8_t *a, uint8_t *b, size_t size, const products *factor) {
  multiplier by = load_multiplier(factor);
  FOR_EACH_REGISTER(at, size) {
    elements upper = load(b + at), lower = add(load(a + at), multiply(upper, &by));
    store(a + at, lower);
    store(b + at, add(upper, lower));
  }
}

/* b += a, and then a += factor * b */
OP void inverse_butterflies(uint8_t *a, uint8_t *b, size_t size, const products *factor) {
  multiplier by = load_multiplier(factor);
  FOR_EACH_REGISTER(at, size) {
    elements lower = load(a + at), upper = add(load(b + at), lower);
    store(a + at, add(lower, multiply(upper, &by)));
    store(b + at, upper);
  }
}
