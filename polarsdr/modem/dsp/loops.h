/* The modem's inner loops. Complex numbers are pairs of floats, and counts are in complex numbers
 * unless they say otherwise. Each output's rounding is independent of its place in the call. */
#pragma once

#include "polarsdr/modem/dsp/vectors.h"

/* out[i] = (in[i] − dc) · gain · exp(2πj (phase + i·step) / 2^32). Works in place. */
SHARED void modem_mix(float *out, const float *in, ptrdiff_t count, float dc_re, float dc_im,
                      float gain, uint32_t phase, uint32_t step) {
    const vec dc = PAIRS(dc_re, dc_im);
    uvec phases = (uvec){EACH_LANE(QUOTIENT, 2)} * step + phase + (uvec)PAIRS(0x40000000u, 0);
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
    const int64_t last = position + (count - 1) * step;
    for (ptrdiff_t i = 0; i < count; i += LANES / 2) {
        vec sums[LANES / 2];
        /* Two outputs at a time, so that neither waits for its own last sum. */
#pragma GCC unroll 4
        for (int pair = 0; pair < LANES / 2; pair += 2) {
            const float *x[2], *h[2];
            for (int k = 0; k < 2; k++, position += step) {
                int64_t at = position < last ? position : last;
                x[k] = in + 2 * (at >> 32);
                h[k] = table + 2 * taps * ((at & 0xFFFFFFFF) >> (32 - phase_bits));
            }
            vec first = {0}, second = {0};
            for (ptrdiff_t j = 0; j < 2 * taps; j += LANES) {
                first = mul_add(load(x[0] + j), load(h[0] + j), first);
                second = mul_add(load(x[1] + j), load(h[1] + j), second);
            }
            sums[pair] = first, sums[pair + 1] = second;
        }
        vec result = complex_sums(sums);
        if (i + LANES / 2 <= count) store(out + 2 * i, result);
        else memcpy(out + 2 * i, &result, 2 * (count - i) * sizeof(float));
    }
}

static inline __attribute__((always_inline)) void sixteen_by_two(float *out, const float *x,
                                                                 const float *h, ptrdiff_t taps) {
    vec sums[64 / LANES] = {{0}};
#pragma GCC unroll 12
    for (ptrdiff_t j = 0; j < 2 * taps; j += 4, x += 4) {
        /* With few registers, GCC would keep loads for later rounds on the stack. */
        if (LANES < 16) __asm__("" : "+r"(x));
        vec two_taps = load_four(h + j);
        for (int v = 0; v < 64 / LANES; v++) sums[v] = mul_add(two_taps, load(x + v * LANES), sums[v]);
    }
    for (int v = 0; v < 64 / LANES; v += 2) store(out + v / 2 * LANES, FOLD(sums[v], sums[v + 1], 2));
}

/* The same for a step of very nearly 2, and a count that is a multiple of 16. So many outputs share
 * a row, which halves the loads. Where the length is a constant, rounds share their loads too. */
SHARED void modem_filter_by_two(float *out, const float *in, ptrdiff_t count, const float *table,
                                ptrdiff_t taps, int phase_bits, int64_t position, int64_t step) {
    position += ((int64_t)1 << (31 - phase_bits)) + (step - ((int64_t)2 << 32)) * 15 / 2;
    for (ptrdiff_t i = 0; i < count; i += 16, position += 16 * step) {
        const float *x = in + 2 * (position >> 32);
        const float *h = table + 2 * taps * ((position & 0xFFFFFFFF) >> (32 - phase_bits));
        if (taps == 24) sixteen_by_two(out + 2 * i, x, h, 24);
        else if (taps == 16) sixteen_by_two(out + 2 * i, x, h, 16);
        else sixteen_by_two(out + 2 * i, x, h, taps);
    }
}

/* out[i] = Σ weights[k] · in[i·step + k], for complex weights and `taps` a multiple of 8. */
SHARED void modem_decimate(float *out, const float *in, ptrdiff_t count, const float *weights,
                           ptrdiff_t taps, ptrdiff_t step) {
    for (ptrdiff_t i = 0; i < count; i += LANES / 2) {
        const float *x[LANES / 2];
        vec straight[LANES / 2] = {{0}}, crossed[LANES / 2] = {{0}};
        for (int k = 0; k < LANES / 2; k++) x[k] = in + 2 * step * (i + k < count ? i + k : i);
        for (ptrdiff_t j = 0; j < 2 * taps; j += LANES) {
            vec w = load(weights + j);
            vec real = SHUFFLE(w, w, OF_PAIR, 0), imaginary = SHUFFLE(w, w, OF_PAIR, 1);
#pragma GCC unroll 8
            for (int k = 0; k < LANES / 2; k++) {
                vec v = load(x[k] + j);
                straight[k] = mul_add(v, real, straight[k]);
                crossed[k] = mul_add(v, imaginary, crossed[k]);
            }
        }
#pragma GCC unroll 8
        for (int k = 0; k < LANES / 2; k++) straight[k] += times_i(crossed[k]);
        store(out + 2 * i, complex_sums(straight));
    }
}

/* out[i] = Σ weights[k] · in[i + k·stride], all in floats, for `length` rounded up to 64 at most. */
SHARED void modem_combine(float *out, const float *in, ptrdiff_t length, const float *weights,
                          ptrdiff_t terms, ptrdiff_t stride) {
    enum { SUMS = LANES == 16 ? 4 : 8 };
    for (ptrdiff_t i = 0; i < length; i += SUMS * LANES) {
        vec sums[SUMS] = {{0}};
        for (ptrdiff_t k = 0; k < terms; k++)
            for (int j = 0; j < SUMS; j++)
                sums[j] = mul_add(splat(weights[k]), load(in + i + k * stride + j * LANES), sums[j]);
        for (int j = 0; j < SUMS; j++) store(out + i + j * LANES, sums[j]);
    }
}

/* Writes the sum of the samples to `total`, and returns their energy. */
SHARED float modem_moments(float *total, const float *in, ptrdiff_t count) {
    vec sums[4] = {{0}}, energies[4] = {{0}};
    ptrdiff_t i = 0;
    for (; i + 4 * LANES <= 2 * count; i += 4 * LANES)
        for (int j = 0; j < 4; j++) {
            vec v = load(in + i + j * LANES);
            sums[j] += v, energies[j] = mul_add(v, v, energies[j]);
        }
    for (; i + LANES <= 2 * count; i += LANES)
        sums[0] += load(in + i), energies[0] += load(in + i) * load(in + i);
    float sum[2], energy = sum_of_lanes((energies[0] + energies[1]) + (energies[2] + energies[3]));
    store_sum(sum, (sums[0] + sums[1]) + (sums[2] + sums[3]));
    for (; i < 2 * count; i += 2)
        sum[0] += in[i], sum[1] += in[i + 1], energy += in[i] * in[i] + in[i + 1] * in[i + 1];
    total[0] = sum[0], total[1] = sum[1];
    return energy;
}

/* The inner product of real arrays, whose length is a multiple of 16. */
SHARED float modem_dot(const float *a, const float *b, ptrdiff_t length) {
    vec sums[4] = {{0}};
    ptrdiff_t i = 0;
    for (; i + 4 * LANES <= length; i += 4 * LANES)
        for (int j = 0; j < 4; j++)
            sums[j] = mul_add(load(a + i + j * LANES), load(b + i + j * LANES), sums[j]);
    for (; i < length; i += LANES) sums[0] = mul_add(load(a + i), load(b + i), sums[0]);
    return sum_of_lanes((sums[0] + sums[1]) + (sums[2] + sums[3]));
}

/* Squares a multiple of 8 samples in place. */
static inline void modem_square(float *values, ptrdiff_t count) {
    for (ptrdiff_t i = 0; i < 2 * count; i += LANES)
        store(values + i, multiply(load(values + i), load(values + i)));
}

/* The index of the first largest of some floats, none negative: those order as their bits do. */
SHARED ptrdiff_t modem_largest(const float *values, ptrdiff_t length) {
    const int32_t *bits = (const int32_t *)values;
    int32_t top = bits[0], first = (int32_t)length;
    for (ptrdiff_t i = 1; i < length; i++) top = bits[i] > top ? bits[i] : top;
    for (int32_t i = 0; i < (int32_t)length; i++) {
        int32_t place = bits[i] == top ? i : INT32_MAX;
        first = place < first ? place : first;
    }
    return first;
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

/* out[i] = a[i] · conj(b[i]), for a count rounded up to a multiple of 8. */
static inline void modem_products(float *out, const float *a, const float *b, ptrdiff_t count) {
    for (ptrdiff_t i = 0; i < 2 * count; i += LANES)
        store(out + i, multiply(load(a + i), load(b + i) * (vec)PAIRS(1, -1)));
}

/* The largest size of some floats, none of which is NaN. */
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

/* A stage of the FFT whose stride, in floats, is less than a vector. */
#define NARROW_STAGE(stride)                                                                    \
    for (ptrdiff_t p = 0; p < quarter; p += LANES) {                                            \
        for (int r = 0; r < 3; r++) {                                                           \
            w[r] = load(twiddles + r * quarter + p);                                            \
            w[r] = SHUFFLE(w[r], w[r], REPEAT, stride, 2);                                      \
        }                                                                                       \
        butterfly(out, x + p, quarter, w);                                                      \
        vec low[2], high[2];                                                                    \
        for (int r = 0; r < 2; r++) {                                                           \
            low[r] = SHUFFLE(out[r], out[r + 2], ZIP, stride, 0);                               \
            high[r] = SHUFFLE(out[r], out[r + 2], ZIP, stride, 1);                              \
        }                                                                                       \
        store(y + 4 * p, SHUFFLE(low[0], low[1], ZIP, stride, 0));                              \
        store(y + 4 * p + LANES, SHUFFLE(low[0], low[1], ZIP, stride, 1));                      \
        store(y + 4 * p + 2 * LANES, SHUFFLE(high[0], high[1], ZIP, stride, 0));                \
        store(y + 4 * p + 3 * LANES, SHUFFLE(high[0], high[1], ZIP, stride, 1));                \
    }

/* Stockham's radix-4 FFT of a power of two from 32 up. It overwrites both arrays, and returns the
 * one that holds the result. `twiddles` is exp(−2πj·r·k/size), as (r = 1..3, k < size/4). */
SHARED float *modem_fft(float *x, float *y, ptrdiff_t size, const float *twiddles) {
    const ptrdiff_t quarter = size / 2; /* in floats */
    vec w[3], out[4];
    float *swap;
    ptrdiff_t stride = 8;
    NARROW_STAGE(2)
#if LANES == 16
    swap = x, x = y, y = swap, stride = 32;
    NARROW_STAGE(8)
#endif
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
