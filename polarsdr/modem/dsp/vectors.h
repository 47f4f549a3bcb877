/* Vectors of floats as wide as the instruction set has them. A complex number is a pair of lanes. */
#pragma once

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(ISA_AVX512)
#include <immintrin.h>
#define LANES 16
#define EACH_LANE(f, ...) FOUR(f, 0, __VA_ARGS__), FOUR(f, 4, __VA_ARGS__), \
                          FOUR(f, 8, __VA_ARGS__), FOUR(f, 12, __VA_ARGS__)
#define mul_add(a, b, c) _mm512_fmadd_ps(a, b, c)
#elif defined(ISA_AVX2)
#include <immintrin.h>
#define LANES 8
#define EACH_LANE(f, ...) FOUR(f, 0, __VA_ARGS__), FOUR(f, 4, __VA_ARGS__)
#define mul_add(a, b, c) _mm256_fmadd_ps(a, b, c)
#else
#define LANES 4
#define EACH_LANE(f, ...) FOUR(f, 0, __VA_ARGS__)
#define mul_add(a, b, c) ((a) * (b) + (c))
#endif
#define FOUR(f, i, ...) f((i), __VA_ARGS__), f((i + 1), __VA_ARGS__), \
                        f((i + 2), __VA_ARGS__), f((i + 3), __VA_ARGS__)

typedef float vec __attribute__((vector_size(4 * LANES)));
typedef int32_t ivec __attribute__((vector_size(4 * LANES)));
typedef uint32_t uvec __attribute__((vector_size(4 * LANES)));

/* Lane i of the result is lane rule(i, ...) of v and w laid end to end. */
#ifdef __clang__
#define SHUFFLE(v, w, rule, ...) __builtin_shufflevector(v, w, EACH_LANE(rule, __VA_ARGS__))
#else
#define SHUFFLE(v, w, rule, ...) __builtin_shuffle(v, w, (ivec){EACH_LANE(rule, __VA_ARGS__)})
#endif
#define FLIP(i, bits) (i ^ (bits) % LANES)
#define REPEAT(i, group, period) (i / (group) * (group) + i % (period))
#define OF_PAIR(i, part) (i / 2 * 2 + part)
#define UNZIP(i, group, odd) (i / group * 2 * group + odd * group + i % group)
#define ZIP(i, group, high) \
    ((i / group % 2 * LANES + high * LANES / 2 + i / (2 * group) * group + i % group) % (2 * LANES))

#define ALTERNATE(i, a, b) (i % 2 ? (b) : (a))
#define QUOTIENT(i, divisor) (i / divisor)
#define PAIRS(a, b) {EACH_LANE(ALTERNATE, a, b)}

/* Adds neighbouring groups of lanes: those of v fill the first half, and those of w the second. */
#define FOLD(v, w, group) (SHUFFLE(v, w, UNZIP, group, 0) + SHUFFLE(v, w, UNZIP, group, 1))

/* For loops so long that a copy at each call would only slow the build. */
#define SHARED static __attribute__((noinline, unused))

static inline vec splat(float value) { return (vec)PAIRS(value, value); }

static inline vec load(const float *from) {
    vec v;
    memcpy(&v, from, sizeof v);
    return v;
}

/* Four floats, over and over. */
static inline vec load_four(const float *from) {
#if LANES == 16
    return _mm512_broadcast_f32x4(_mm_loadu_ps(from));
#else
    return SHUFFLE(load(from), load(from), REPEAT, LANES, 4);
#endif
}

static inline void store(float *to, vec v) { memcpy(to, &v, sizeof v); }

static inline vec if_then_else(ivec mask, vec yes, vec no) {
    return (vec)((mask & (ivec)yes) | (~mask & (ivec)no));
}

static inline vec swap_parts(vec v) { return SHUFFLE(v, v, FLIP, 1); }

static inline vec times_i(vec v) { return swap_parts(v) * (vec)PAIRS(-1, 1); }

static inline vec multiply(vec v, vec w) {
    vec imaginary = SHUFFLE(w, w, OF_PAIR, 1) * (vec)PAIRS(-1, 1);
    return mul_add(v, SHUFFLE(w, w, OF_PAIR, 0), swap_parts(v) * imaginary);
}

/* Stores the sum of a vector's complex numbers. */
static inline void store_sum(float *to, vec v) {
    if (LANES > 8) v += SHUFFLE(v, v, FLIP, 8);
    if (LANES > 4) v += SHUFFLE(v, v, FLIP, 4);
    v += SHUFFLE(v, v, FLIP, 2);
    memcpy(to, &v, 2 * sizeof(float));
}

static inline float sum_of_lanes(vec v) {
    float sum[2];
    store_sum(sum, v);
    return sum[0] + sum[1];
}

/* From LANES / 2 vectors, which it overwrites, the sum of each one's complex numbers. */
static inline vec complex_sums(vec *v) {
#pragma GCC unroll 4
    for (int count = LANES / 4; count; count /= 2)
#pragma GCC unroll 4
        for (int i = 0; i < count; i++) v[i] = FOLD(v[2 * i], v[2 * i + 1], 2);
    return v[0];
}

/* The sine of a phase in units of 2^-32 cycles, to 1e-6. */
static inline vec sine(uvec phase) {
    uvec shifted = phase + 0x40000000u;
    ivec folded = (ivec)(shifted ^ (uvec)((ivec)shifted >> 31)) - 0x40000000;
    vec x = __builtin_convertvector(folded, vec) * 0x1p-30f, xx = x * x;
    vec tail = mul_add(xx, splat(-0.0043331f), splat(0.0794343f));
    return x * mul_add(xx, mul_add(xx, tail, splat(-0.6458928f)), splat(1.5707910f));
}
