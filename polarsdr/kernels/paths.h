/* The path engine's primitives: vector operations along rows of LLRs, one row for each path.
   Sums always run over four lanes, so that they round alike on every instruction set. */

#include <stddef.h>
#include <stdint.h>

#define INLINE static inline __attribute__((always_inline))
#define JOIN(name, width) name##width
#define EXPAND(name, width) JOIN(name, width)
#define NAMED(name) EXPAND(name, WIDTH)

#if defined(ISA_AVX2) || defined(ISA_AVX512)
#include <immintrin.h>
#define NATIVE_MIN native_min
#define NATIVE_MAX native_max
#define native_min4 _mm_min_ps
#define native_max4 _mm_max_ps
#define native_min8 _mm256_min_ps
#define native_max8 _mm256_max_ps
#define native_min16 _mm512_min_ps
#define native_max16 _mm512_max_ps
#elif defined(ISA_NEON)
#include <arm_neon.h>
#define NATIVE_MIN native_min
#define NATIVE_MAX native_max
#define native_min4(a, b) vminq_f32((float32x4_t)(a), (float32x4_t)(b))
#define native_max4(a, b) vmaxq_f32((float32x4_t)(a), (float32x4_t)(b))
#endif

static const int32_t BIT_WEIGHTS[16] = {1,   2,   4,    8,    16,   32,   64,    128,
                                        256, 512, 1024, 2048, 4096, 8192, 16384, 32768};

#define WIDTH 4
#include "paths_math.h"
#if defined(ISA_AVX2) || defined(ISA_AVX512)
#define WIDTH 8
#include "paths_math.h"
#define AT_8(name) name##8
#else
#define AT_8(name) name##4
#endif
#ifdef ISA_AVX512
#define WIDTH 16
#include "paths_math.h"
#define AT_16(name) name##16
#else
#define AT_16(name) AT_8(name)
#endif

INLINE uint32_t float_bits(float x) { return (union { float f; uint32_t u; }){.f = x}.u; }
INLINE float bits_float(uint32_t x) { return (union { uint32_t u; float f; }){.u = x}.f; }

/* One bit for each true lane of a comparison. */
INLINE uint64_t lane_bits(ints4 mask) {
#if defined(ISA_AVX2) || defined(ISA_AVX512)
    return (unsigned)_mm_movemask_ps((__m128)mask);
#elif defined(ISA_NEON)
    return vaddvq_u32((uint32x4_t)(mask & *(const ints4 *)BIT_WEIGHTS));
#else
    mask &= *(const ints4 *)BIT_WEIGHTS;
    return mask[0] | mask[1] | mask[2] | mask[3];
#endif
}

INLINE float lane_sum(floats4 x) {
    x += (floats4){x[2], x[3], x[0], x[1]};
    return x[0] + x[1];
}

/* The first `size` floats of a row of one or two, with zeros after them. */
INLINE floats4 short_row(const float *row, size_t size) {
    return size == 1 ? (floats4){row[0], 0, 0, 0} : (floats4){row[0], row[1], 0, 0};
}

INLINE void store_short_row(float *row, floats4 x, size_t size) {
    row[0] = x[0];
    if (size == 2) row[1] = x[1];
}

/* f of the two halves of each of `count` adjoining rows. */
INLINE void f_rows(float *out, const float *in, size_t half, size_t count, int exact) {
    if (half >= 16) AT_16(f_rows)(out, in, half, count, exact);
    else if (half == 8) AT_8(f_rows)(out, in, 8, count, exact);
    else if (half == 4) f_rows4(out, in, 4, count, exact);
    else
        for (size_t row = 0; row < count; row++, in += 2 * half, out += half)
            store_short_row(out, f4(short_row(in, half), short_row(in + half, half), exact), half);
}

/* g of the two halves of the row that each path descends from, with the path's own bits. */
INLINE void g_rows(float *out, const float *in, const int32_t *origins, const uint64_t *bits,
                   size_t half, size_t count) {
    if (half >= 64) AT_16(g_rows)(out, in, origins, bits, half, count);
    else if (half == 32) AT_16(g_rows)(out, in, origins, bits, 32, count);
    else if (half == 16) AT_16(g_rows)(out, in, origins, bits, 16, count);
    else if (half == 8) AT_8(g_rows)(out, in, origins, bits, 8, count);
    else if (half == 4) g_rows4(out, in, origins, bits, 4, count);
    else
        for (size_t row = 0; row < count; row++, out += half) {
            const float *a = in + (size_t)origins[row] * 2 * half;
            floats4 sum = g4(short_row(a, half), short_row(a + half, half), (uint32_t)bits[row]);
            store_short_row(out, sum, half);
        }
}

/* What deciding all zeros, and all ones, costs under min-sum. */
INLINE void row_costs(const float *row, size_t size, float *zeros, float *ones) {
    floats4 x = size < 4 ? short_row(row, size) : *(const floats4 *)row;
    floats4 positive = higher4(x, splat4(0)), negative = positive - x;
    for (size_t j = 4; j < size; j += 4) {
        x = *(const floats4 *)(row + j);
        positive += higher4(x, splat4(0));
        negative += higher4(x, splat4(0)) - x;
    }
    *zeros = size == 1 ? negative[0] : lane_sum(negative);
    *ones = size == 1 ? positive[0] : lane_sum(positive);
}

/* ln(1 + e^−|x|). It stops falling at 20, which keeps the series clear of slow denormal numbers. */
INLINE floats4 doubt(floats4 x) {
    floats4 rest;
    return log_one_plus4(decay4(lower4(magnitude4(x), splat4(20)), &rest));
}

/* What exact arithmetic charges any decision on the row, on top of min-sum. */
INLINE float row_doubt(const float *row, size_t size) {
    floats4 sum = doubt(size < 4 ? short_row(row, size) : *(const floats4 *)row);
    for (size_t j = 4; j < size; j += 4) sum += doubt(*(const floats4 *)(row + j));
    return size == 1 ? sum[0] : size == 2 ? sum[0] + sum[1] : lane_sum(sum);
}

/* Hard decisions, 64 to a word. */
INLINE void row_signs(const float *row, size_t size, uint64_t *words) {
    if (size < 4) {
        *words = lane_bits(short_row(row, size) < splat4(0));
        return;
    }
    size_t span = size < 64 ? size : 64;
    for (size_t first = 0; first < size; first += span) {
        uint64_t word = 0;
        for (size_t j = 0; j < span; j += 4)
            word |= lane_bits(*(const floats4 *)(row + first + j) < splat4(0)) << j;
        *words++ = word;
    }
}

/* The least magnitude in a row of two or more. */
INLINE float row_least(const float *row, size_t size) {
    floats4 least = magnitude4(size < 4 ? short_row(row, size) : *(const floats4 *)row);
    for (size_t j = 4; j < size; j += 4)
        least = lower4(least, magnitude4(*(const floats4 *)(row + j)));
    if (size >= 4) least = lower4(least, (floats4){least[2], least[3], least[0], least[1]});
    return lower4(least, (floats4){least[1], least[0], least[3], least[2]})[0];
}

/* Where the row first has this magnitude, which it must have. */
INLINE size_t row_find(const float *row, size_t size, float magnitude) {
    if (size < 4) return __builtin_fabsf(row[0]) != magnitude;
    size_t span = size < 64 ? size : 64;
    for (size_t first = 0;; first += span) {
        uint64_t word = 0;
        for (size_t j = 0; j < span; j += 4)
            word |= lane_bits(magnitude4(*(const floats4 *)(row + first + j)) == magnitude) << j;
        if (word) return first + __builtin_ctzll(word);
    }
}

/* e^(best − metric) of each path. Both arrays have room for a whole last vector. */
INLINE void likelihoods(float *out, const float *metrics, float best, size_t count) {
    floats4 rest;
    for (size_t j = 0; j < count; j += 4)
        *(floats4 *)(out + j) = decay4(*(const floats4 *)(metrics + j) - best, &rest);
}

INLINE float log_one_plus(float z) { return log_one_plus4(splat4(z))[0]; }
