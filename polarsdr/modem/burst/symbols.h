/* Loops over a frame's symbols, in blocks of 16. Real and imaginary parts lie in separate arrays,
 * and every count is a multiple of 16. */
#pragma once

#include <math.h>

#include "polarsdr/modem/dsp/vectors.h"

/* A complex array in planar form. */
typedef struct {
    float *re, *im;
} Planar;

static inline vec abs_of(vec v) { return (vec)((ivec)v & INT32_MAX); }

/* tanh by a Padé approximant, which is within 0.0014, and never quite reaches 1. */
static inline vec tanh_of(vec x) {
    x = if_then_else(abs_of(x) < 3.64f, x, (vec)((ivec)splat(3.64f) | ((ivec)x & INT32_MIN)));
    vec xx = x * x;
    return x * mul_add(xx, xx + 105, splat(945)) /
           mul_add(xx, mul_add(xx, splat(15), splat(420)), splat(945));
}

/* From interleaved complex pairs to separate parts. */
SHARED void symbols_split(Planar out, const float *pairs, ptrdiff_t count) {
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        vec v = load(pairs + 2 * i), w = load(pairs + 2 * i + LANES);
        store(out.re + i, SHUFFLE(v, w, UNZIP, 1, 0));
        store(out.im + i, SHUFFLE(v, w, UNZIP, 1, 1));
    }
}

/* From separate parts to interleaved complex pairs. */
SHARED void symbols_join(float *pairs, Planar in, ptrdiff_t count) {
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        vec re = load(in.re + i), im = load(in.im + i);
        store(pairs + 2 * i, SHUFFLE(re, im, ZIP, 1, 0));
        store(pairs + 2 * i + LANES, SHUFFLE(re, im, ZIP, 1, 1));
    }
}

/* exp(2πj·cycles), for up to 32,767 cycles. */
SHARED void symbols_phasors(Planar out, const float *cycles, ptrdiff_t count) {
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        uvec phase = (uvec)__builtin_convertvector(load(cycles + i) * 65536, ivec) << 16;
        store(out.re + i, sine(phase + 0x40000000u));
        store(out.im + i, sine(phase));
    }
}

/* out = a · b, or with a `sign` of −1, a · conj(b). Works in place. */
static inline void symbols_multiply(Planar out, Planar a, Planar b, float sign, ptrdiff_t count) {
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        vec re = load(a.re + i), im = load(a.im + i), c = load(b.re + i), s = load(b.im + i) * sign;
        store(out.re + i, mul_add(re, c, -im * s));
        store(out.im + i, mul_add(im, c, re * s));
    }
}

/* out = a · b · factor, for real arrays. Works in place. */
static inline void symbols_scale(float *out, const float *a, const float *b, float factor,
                                 ptrdiff_t count) {
    for (ptrdiff_t i = 0; i < count; i += LANES) store(out + i, load(a + i) * load(b + i) * factor);
}

/* The angles of complex pairs in cycles, to 2e-6. */
SHARED void symbols_angles(float *out, const float *pairs, ptrdiff_t count) {
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        vec v = load(pairs + 2 * i), w = load(pairs + 2 * i + LANES);
        vec re = SHUFFLE(v, w, UNZIP, 1, 0), im = SHUFFLE(v, w, UNZIP, 1, 1);
        /* The angle from the first quadrant's diagonal, by Abramowitz and Stegun 4.4.47. */
        vec t = (abs_of(im) - abs_of(re)) / (abs_of(im) + abs_of(re) + 1e-37f), tt = t * t;
        vec angle = 0.1801410f + tt * (-0.0851330f + tt * 0.0208351f);
        angle = 0.9998660f + tt * (-0.3302995f + tt * angle);
        angle = 0.125f + t * angle * (float)(0.5 / M_PI);
        angle = if_then_else(re < 0, 0.5f - angle, angle);
        store(out + i, if_then_else(im < 0, -angle, angle));
    }
}

/* The sum of each block, for `blocks` rounded up to a multiple of 16 at most. */
SHARED void symbols_block_sums(float *out, const float *in, ptrdiff_t blocks) {
    for (ptrdiff_t first = 0; first < blocks; first += LANES, in += 16 * LANES) {
        vec sums[LANES];
#pragma GCC unroll 16
        for (int b = 0; b < LANES; b++) {
            sums[b] = load(in + 16 * b);
            for (int j = LANES; j < 16; j += LANES) sums[b] += load(in + 16 * b + j);
        }
#pragma GCC unroll 4
        for (int count = LANES / 2; count; count /= 2)
#pragma GCC unroll 8
            for (int i = 0; i < count; i++) sums[i] = FOLD(sums[2 * i], sums[2 * i + 1], 1);
        store(out + first, sums[0]);
    }
}

/* out = base + the linear interpolation of a value at each block's centre. It writes one more value
 * at each end, to extrapolate. */
SHARED void symbols_interpolate(float *out, const float *base, float *values, ptrdiff_t blocks) {
    values[-1] = 2 * values[0] - values[1];
    values[blocks] = 2 * values[blocks - 1] - values[blocks - 2];
    for (ptrdiff_t b = 0; b < blocks; b++)
        for (int j = 0; j < 16; j += LANES) {
            vec t = ((vec){EACH_LANE(QUOTIENT, 1)} + (j - 7.5f)) / 16, here = splat(values[b]);
            vec slope = if_then_else(t < 0, here - values[b - 1], values[b + 1] - here);
            store(out + 16 * b + j, mul_add(t, slope, here) + load(base + 16 * b + j));
        }
}

/* Soft decisions: known + data · size · tanh(derotated · envelope · scale), in the real part for
 * BPSK and in both for QPSK. `wiped` is derotated · conj(soft): the modulation is wiped off. */
static inline void symbols_decide(Planar soft, Planar wiped, Planar derotated,
                                  const float *envelope, const float *known, const float *data,
                                  float scale, int is_qpsk, ptrdiff_t count) {
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        vec re = load(derotated.re + i), im = load(derotated.im + i);
        vec gain = load(envelope + i) * scale;
        vec size = load(data + i) * (is_qpsk ? (float)M_SQRT1_2 : 1.0f);
        vec c = mul_add(size, tanh_of(re * gain), load(known + i)), along = re * c, across = im * c;
        store(soft.re + i, c);
        if (is_qpsk) {
            vec s = size * tanh_of(im * gain);
            store(soft.im + i, s);
            along = mul_add(im, s, along), across = mul_add(-re, s, across);
        }
        store(wiped.re + i, along), store(wiped.im + i, across);
    }
}

/* Adds Σ a[k] · b[k − lag] to `out`, for a real b and the lags from −2 to 6. The imaginary parts
 * are multiplied by `sign` first. */
SHARED void symbols_add_lags(Planar out, Planar a, const float *b, float sign, ptrdiff_t count) {
    vec re[9] = {{0}}, im[9] = {{0}};
    for (ptrdiff_t i = 0; i < count; i += LANES)
#pragma GCC unroll 9
        for (int j = 0; j < 9; j++) {
            vec other = load(b + i + 2 - j);
            re[j] = mul_add(load(a.re + i), other, re[j]);
            im[j] = mul_add(load(a.im + i), other, im[j]);
        }
#pragma GCC unroll 9
    for (int j = 0; j < 9; j++)
        out.re[j] += sum_of_lanes(re[j]), out.im[j] += sign * sum_of_lanes(im[j]);
}

/* Σ data · ln(2 cosh(values · envelope · scale)), to 1e-4 in each term. */
SHARED double symbols_log_cosh(const float *values, const float *envelope, const float *data,
                               float scale, ptrdiff_t count) {
    vec sum = {0};
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        vec x = abs_of(load(values + i) * load(envelope + i) * scale);
        /* ln(1 + e^−2x) is 2 artanh(w), with w = 1 / (1 + 2 e^2x). */
        vec root = if_then_else(x < 8, x, splat(8)) / 4;
        root = 1 + root * (1 + root * (0.5f + root * (1 / 6.0f + root / 24)));
        root *= root, root *= root;
        vec w = 1 / (1 + 2 * root * root), ww = w * w;
        sum += load(data + i) * (x + w * (2 + ww * (2 / 3.0f + ww * 0.44f)));
    }
    return sum_of_lanes(sum);
}

/* Σ ln(1 + 0.998 · tanh(scale · values)). Each lane's product of 8 factors stays within a float. */
SHARED double symbols_log_odds(const float *values, float scale, ptrdiff_t count) {
    double total = 0;
    for (ptrdiff_t i = 0; i < count;) {
        vec odds = splat(1);
        for (int j = 0; j < 8 && i < count; j++, i += LANES)
            odds *= 1 + 0.998f * tanh_of(load(values + i) * scale);
        double product = 1;
        for (int lane = 0; lane < LANES; lane++) product *= odds[lane];
        total += log(product + 1e-300);
    }
    return total;
}
