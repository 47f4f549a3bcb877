/* The modem's inner loops. Complex numbers are pairs of floats, and counts are in complex numbers
 * unless they say otherwise. Each output's rounding is independent of its place in the call. */
#pragma once

#include <stdint.h>
#include <string.h>

#ifdef __clang__
#define PICK(v, w, ...) __builtin_shufflevector(v, w, __VA_ARGS__)
#else
#define PICK(v, w, ...) __builtin_shuffle(v, w, (ivec){__VA_ARGS__})
#endif
#define PERMUTE(v, ...) PICK(v, v, __VA_ARGS__)

#if defined(ISA_AVX2) || defined(ISA_AVX512)
#define LANES 8
#define PAIRS(a, b) {a, b, a, b, a, b, a, b}
#define PAIR_NUMBERS {0, 0, 1, 1, 2, 2, 3, 3}
#define WITHIN_PAIRS(v, a, b) PERMUTE(v, a, b, a + 2, b + 2, a + 4, b + 4, a + 6, b + 6)
#define EVERY_OTHER(v, w, a) PICK(v, w, a, a + 1, a + 4, a + 5, a + 8, a + 9, a + 12, a + 13)
#else
#define LANES 4
#define PAIRS(a, b) {a, b, a, b}
#define PAIR_NUMBERS {0, 0, 1, 1}
#define WITHIN_PAIRS(v, a, b) PERMUTE(v, a, b, a + 2, b + 2)
#define EVERY_OTHER(v, w, a) PICK(v, w, a, a + 1, a + 4, a + 5)
#endif

/* For loops so long that a copy at each call would only slow the build. */
#define SHARED static __attribute__((noinline, unused))

typedef float vec __attribute__((vector_size(4 * LANES)));
typedef int32_t ivec __attribute__((vector_size(4 * LANES)));
typedef uint32_t uvec __attribute__((vector_size(4 * LANES)));

static inline vec load(const float *from) {
    vec v;
    memcpy(&v, from, sizeof v);
    return v;
}

/* The first four floats, over and over. */
static inline vec load_quads(const float *from) {
#if LANES == 8
    return PERMUTE(load(from), 0, 1, 2, 3, 0, 1, 2, 3);
#else
    return load(from);
#endif
}

static inline void store(float *to, vec v) { memcpy(to, &v, sizeof v); }

static inline vec times_i(vec v) { return WITHIN_PAIRS(v, 1, 0) * (vec)PAIRS(-1, 1); }

static inline vec multiply(vec v, vec w) {
    vec imaginary = WITHIN_PAIRS(w, 1, 1) * (vec)PAIRS(-1, 1);
    return v * WITHIN_PAIRS(w, 0, 0) + WITHIN_PAIRS(v, 1, 0) * imaginary;
}

/* Stores the sum of a vector's complex numbers. */
static inline void store_sum(float *to, vec v) {
#if LANES == 8
    v += PERMUTE(v, 4, 5, 6, 7, 4, 5, 6, 7);
    v += PERMUTE(v, 2, 3, 2, 3, 6, 7, 6, 7);
#else
    v += PERMUTE(v, 2, 3, 2, 3);
#endif
    memcpy(to, &v, 2 * sizeof(float));
}

/* The sine of a phase in units of 2^-32 cycles, to 1e-6. */
static inline vec sine(uvec phase) {
    uvec shifted = phase + 0x40000000u;
    ivec folded = (ivec)(shifted ^ (uvec)((ivec)shifted >> 31)) - 0x40000000;
    vec x = __builtin_convertvector(folded, vec) * 0x1p-30f, xx = x * x;
    return x * (1.5707910f + xx * (-0.6458928f + xx * (0.0794343f + xx * -0.0043331f)));
}

/* out[i] = (in[i] − dc) · gain · exp(2πj (phase + i·step) / 2^32). Works in place. */
static inline void modem_mix(float *out, const float *in, ptrdiff_t count, float dc_re, float dc_im,
                             float gain, uint32_t phase, uint32_t step) {
    const vec dc = PAIRS(dc_re, dc_im);
    uvec phases = (uvec)PAIR_NUMBERS * step + phase + (uvec)PAIRS(0x40000000u, 0);
    ptrdiff_t i = 0;
    for (; i + LANES <= 2 * count; i += LANES, phases += step * (LANES / 2))
        store(out + i, multiply((load(in + i) - dc) * gain, sine(phases)));
    if (i < 2 * count) {
        vec rest = {0};
        memcpy(&rest, in + i, (2 * count - i) * sizeof(float));
        rest = multiply((rest - dc) * gain, sine(phases));
        memcpy(out + i, &rest, (2 * count - i) * sizeof(float));
    }
}

/* A polyphase filter. Output i starts at in[(position + i·step) / 2^32], and the fraction picks
 * the table's row. A row holds every tap twice, and `taps` is a multiple of 8. */
SHARED void modem_filter(float *out, const float *in, ptrdiff_t count, const float *table,
                         ptrdiff_t taps, int phase_bits, int64_t position, int64_t step) {
    position += (int64_t)1 << (31 - phase_bits); /* the nearest row */
    for (ptrdiff_t i = 0; i < count; i++, position += step) {
        const float *x = in + 2 * (position >> 32);
        const float *h = table + 2 * taps * ((position & 0xFFFFFFFF) >> (32 - phase_bits));
        vec even = load(x) * load(h), odd = load(x + LANES) * load(h + LANES);
        for (ptrdiff_t j = 2 * LANES; j < 2 * taps; j += 2 * LANES) {
            even += load(x + j) * load(h + j);
            odd += load(x + j + LANES) * load(h + j + LANES);
        }
        store_sum(out + 2 * i, even + odd);
    }
}

/* The same for a step of very nearly 2, and a count that is a multiple of 16. So many outputs share
 * a row, which halves the loads. */
SHARED void modem_filter_by_two(float *out, const float *in, ptrdiff_t count, const float *table,
                                ptrdiff_t taps, int phase_bits, int64_t position, int64_t step) {
    position += ((int64_t)1 << (31 - phase_bits)) + (step - ((int64_t)2 << 32)) * 15 / 2;
    for (ptrdiff_t i = 0; i < count; i += 16, position += 16 * step) {
        const float *x = in + 2 * (position >> 32);
        const float *h = table + 2 * taps * ((position & 0xFFFFFFFF) >> (32 - phase_bits));
        vec sums[64 / LANES] = {{0}};
        for (const float *end = h + 2 * taps; h < end; h += 4, x += 4) {
            __asm__("" : "+r"(x)); /* or GCC keeps loads for later rounds, on the stack */
            vec two_taps = load_quads(h);
            for (int v = 0; v < 64 / LANES; v++) sums[v] += two_taps * load(x + v * LANES);
        }
        for (int v = 0; v < 64 / LANES; v += 2)
            store(out + 2 * i + v / 2 * LANES,
                  EVERY_OTHER(sums[v], sums[v + 1], 0) + EVERY_OTHER(sums[v], sums[v + 1], 2));
    }
}

/* Multiplies each 16 samples by a phase that runs straight between two `edges`, in 2^-32 cycles. */
SHARED void modem_turn_blocks(float *values, ptrdiff_t blocks, const uint32_t *edges) {
    for (ptrdiff_t block = 0; block < blocks; block++, values += 32) {
        int32_t step = (int32_t)(edges[block + 1] - edges[block]) / 16;
        modem_mix(values, values, 16, 0, 0, 1, edges[block] + step / 2, step);
    }
}

/* out[i] = Σ weights[k] · in[i + k·stride], for `count` rounded up to a multiple of 16. */
SHARED void modem_correlate(float *out, const float *in, ptrdiff_t count,
                            const float *weights, ptrdiff_t length, ptrdiff_t stride) {
    for (ptrdiff_t i = 0; i < 2 * count; i += 32) {
        vec sums[32 / LANES] = {{0}};
        for (ptrdiff_t k = 0; k < length; k++)
            for (int j = 0; j < 32 / LANES; j++)
                sums[j] += weights[k] * load(in + i + 2 * k * stride + j * LANES);
        for (int j = 0; j < 32 / LANES; j++) store(out + i + j * LANES, sums[j]);
    }
}

/* Writes the sum of the samples to `total`, and returns their energy. */
SHARED float modem_moments(float *total, const float *in, ptrdiff_t count) {
    vec sums[2] = {{0}}, energies[2] = {{0}};
    ptrdiff_t i = 0;
    for (; i + 2 * LANES <= 2 * count; i += 2 * LANES)
        for (int j = 0; j < 2; j++) {
            vec v = load(in + i + j * LANES);
            sums[j] += v, energies[j] += v * v;
        }
    float energy[2];
    store_sum(total, sums[0] + sums[1]);
    store_sum(energy, energies[0] + energies[1]);
    for (; i < 2 * count; i++) total[i & 1] += in[i], energy[0] += in[i] * in[i];
    return energy[0] + energy[1];
}

/* The inner product of real arrays, whose length is a multiple of 16. */
SHARED float modem_dot(const float *a, const float *b, ptrdiff_t length) {
    vec even = {0}, odd = {0};
    for (ptrdiff_t i = 0; i < length; i += 2 * LANES) {
        even += load(a + i) * load(b + i);
        odd += load(a + i + LANES) * load(b + i + LANES);
    }
    float sum[2];
    store_sum(sum, even + odd);
    return sum[0] + sum[1];
}

/* Squares a multiple of 4 samples in place. */
static inline void modem_square(float *values, ptrdiff_t count) {
    for (ptrdiff_t i = 0; i < 2 * count; i += LANES)
        store(values + i, multiply(load(values + i), load(values + i)));
}

/* Writes the sum of the squares of each 16 samples, and returns the energy of the squares. */
static inline float modem_square_blocks(float *out, const float *in, ptrdiff_t blocks) {
    vec energies = {0};
    for (ptrdiff_t block = 0; block < blocks; block++) {
        vec sum = {0}, energy = {0};
        for (int j = 0; j < 32; j += LANES) {
            vec v = load(in + 32 * block + j), square = multiply(v, v);
            sum += square, energy += square * square;
        }
        store_sum(out + 2 * block, sum);
        energies += energy;
    }
    float total[2];
    store_sum(total, energies);
    return total[0] + total[1];
}

/* The index of the largest of some floats, none negative: those order as their bits do. */
SHARED ptrdiff_t modem_largest(const float *values, ptrdiff_t length) {
    const int32_t *bits = (const int32_t *)values;
    int32_t top = bits[0];
    for (ptrdiff_t i = 1; i < length; i++) top = bits[i] > top ? bits[i] : top;
    ptrdiff_t i = 0;
    while (bits[i] != top) i++;
    return i;
}

/* Copies floats, with 0 for NaN, infinity and all whose square might overflow a sum. */
static inline ptrdiff_t modem_copy_finite(float *out, const float *in, ptrdiff_t length) {
    const int32_t *from = (const int32_t *)in;
    int32_t *to = (int32_t *)out, replaced = 0;
    for (ptrdiff_t i = 0; i < length; i++) {
        int32_t wild = (from[i] & 0x7FFFFFFF) > 0x58000000; /* 2^49 */
        to[i] = wild ? 0 : from[i], replaced += wild;
    }
    return replaced;
}

/* The sum of a[i] · conj(b[i]), for a count that is a multiple of 4. */
SHARED void modem_inner(float *out, const float *a, const float *b, ptrdiff_t count) {
    vec straight = {0}, crossed = {0};
    for (ptrdiff_t i = 0; i < 2 * count; i += LANES) {
        straight += load(a + i) * load(b + i);
        crossed += load(a + i) * WITHIN_PAIRS(load(b + i), 1, 0);
    }
    float first[2], second[2];
    store_sum(first, straight), store_sum(second, crossed);
    out[0] = first[0] + first[1], out[1] = second[1] - second[0];
}

/* out[i] = a[i] · conj(b[i]), for a count rounded up to a multiple of 4. */
static inline void modem_products(float *out, const float *a, const float *b, ptrdiff_t count) {
    for (ptrdiff_t i = 0; i < 2 * count; i += LANES)
        store(out + i, multiply(load(a + i), load(b + i) * (vec)PAIRS(1, -1)));
}

/* The largest size of a multiple of 16 floats, none of which is NaN. */
static inline float modem_peak(const float *values, ptrdiff_t length) {
    const int32_t *bits = (const int32_t *)values;
    int32_t top = 0;
    for (ptrdiff_t i = 0; i < length; i++) {
        int32_t size = bits[i] & 0x7FFFFFFF;
        top = size > top ? size : top;
    }
    float peak;
    memcpy(&peak, &top, sizeof peak);
    return peak;
}

static inline void butterfly(vec y[4], const float *x, ptrdiff_t apart, const vec w[3]) {
    vec a = load(x), b = load(x + apart), c = load(x + 2 * apart), d = load(x + 3 * apart);
    vec turned = times_i(b - d);
    y[0] = (a + c) + (b + d);
    y[1] = multiply((a - c) - turned, w[0]);
    y[2] = multiply((a + c) - (b + d), w[1]);
    y[3] = multiply((a - c) + turned, w[2]);
}

/* Stockham's radix-4 FFT of a power of two from 16 up. It overwrites both arrays, and returns the
 * one that holds the result. `twiddles` is exp(−2πj·r·k/size), as (r = 1..3, k < size/4). */
SHARED float *modem_fft(float *x, float *y, ptrdiff_t size, const float *twiddles) {
    const ptrdiff_t quarter = size / 2; /* in floats */
    vec w[3], out[4];
    float *swap;
    for (ptrdiff_t p = 0; p < quarter; p += LANES) {
        for (int r = 0; r < 3; r++) w[r] = load(twiddles + r * quarter + p);
        butterfly(out, x + p, quarter, w);
        for (int lane = 0; lane < LANES; lane += 2)
            for (int r = 0; r < 4; r++)
                memcpy(y + 4 * (p + lane) + 2 * r, (float *)&out[r] + lane, 2 * sizeof(float));
    }
    ptrdiff_t stride = 8;
    for (; stride <= quarter; stride *= 4) {
        swap = x, x = y, y = swap;
        for (ptrdiff_t p = 0; p < quarter; p += stride) {
            for (int r = 0; r < 3; r++)
                w[r] = (vec)PAIRS(twiddles[r * quarter + p], twiddles[r * quarter + p + 1]);
            for (ptrdiff_t q = 0; q < stride; q += LANES) {
                butterfly(out, x + p + q, quarter, w);
                for (int r = 0; r < 4; r++) store(y + 4 * p + r * stride + q, out[r]);
            }
        }
    }
    if (stride == size) /* an odd power of two ends in radix 2 */
        for (ptrdiff_t q = 0; q < size; q += LANES) {
            vec a = load(y + q), b = load(y + size + q);
            store(y + q, a + b), store(y + size + q, a - b);
        }
    return y;
}
