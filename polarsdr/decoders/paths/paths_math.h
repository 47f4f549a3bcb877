/* Element-wise arithmetic on vectors of WIDTH floats; paths.h includes this once for each width.
   Only IEEE operations are used, in one order, so every width gives the same bits. */

#define V NAMED(floats)
#define I NAMED(ints)
typedef float V __attribute__((vector_size(4 * WIDTH), aligned(4)));
typedef int32_t I __attribute__((vector_size(4 * WIDTH), aligned(4)));

INLINE V NAMED(splat)(float x) { return x - (V){0}; }
INLINE V NAMED(magnitude)(V x) { return (V)((I)x & INT32_MAX); }

INLINE V NAMED(lower)(V a, V b) {
#ifdef NATIVE_MIN
    return (V)NAMED(NATIVE_MIN)(a, b);
#else
    I first = a < b;
    return (V)(((I)a & first) | ((I)b & ~first));
#endif
}

INLINE V NAMED(higher)(V a, V b) {
#ifdef NATIVE_MAX
    return (V)NAMED(NATIVE_MAX)(a, b);
#else
    I first = a > b;
    return (V)(((I)a & first) | ((I)b & ~first));
#endif
}

/* e^−x, and in *rest 1 − e^−x, each to about 2e-7 of itself. x ≥ 0 stops at 60. */
INLINE V NAMED(decay)(V x, V *rest) {
    x = NAMED(lower)(x, NAMED(splat)(60));
    V rounded = x * 1.44269504f + 0x1.8p23f, halvings = rounded - 0x1.8p23f;
    V scale = (V)((127 - ((I)rounded & 127)) << 23);
    V r = (halvings * 0.693359375f - x) - halvings * 2.12194440e-4f, r2 = r * r;
    V series = (0.5f + r * (1.f / 6)) + r2 * ((1.f / 24 + r * (1.f / 120)) + r2 * (1.f / 720));
    V step = scale * (r + r2 * series);
    *rest = (1.f - scale) - step;
    return scale + step;
}

/* ln(1 + z) for z ≥ 0, by the series of atanh about the nearest power of two. */
INLINE V NAMED(log_one_plus)(V z) {
    I power = (I)((1.f + z) * 1.41421356f) & 0x7F800000;
    V t = (z + (1.f - (V)power)) / (z + (1.f + (V)power)), t2 = t * t;
    V series = (2.f + t2 * (2.f / 3)) + t2 * t2 * (2.f / 5 + t2 * (2.f / 7));
    return __builtin_convertvector((power >> 23) - 127, V) * 0.693147181f + t * series;
}

INLINE V NAMED(f)(V a, V b, int exact) {
    V size_a = NAMED(magnitude)(a), size_b = NAMED(magnitude)(b);
    V low = NAMED(lower)(size_a, size_b);
    if (exact) {
        /* ln(1 + (1 − p)(1 − q) / (p + q)) with p = e^−|a| and q = e^−|b| keeps its precision for
           small LLRs. Above 16, adding to both inputs just adds to the result. */
        V kept = NAMED(lower)(low, NAMED(splat)(16)), not_p, not_q;
        V p = NAMED(decay)(kept, &not_p);
        V q = NAMED(decay)(kept + NAMED(magnitude)(size_a - size_b), &not_q);
        low = (low - kept) + NAMED(log_one_plus)(not_p * not_q / (p + q));
    }
    return (V)((I)low | (((I)a ^ (I)b) & INT32_MIN));
}

/* Element j takes its partial sum from bit j of `bits`. */
INLINE V NAMED(g)(V a, V b, uint32_t bits) {
    I weights = *(const I *)BIT_WEIGHTS;
    return b + (V)((I)a ^ ((((int32_t)bits & weights) == weights) & INT32_MIN));
}

INLINE void NAMED(f_rows)(float *out, const float *in, size_t half, size_t count, int exact) {
    for (size_t row = 0; row < count; row++, in += 2 * half, out += half)
        for (size_t j = 0; j < half; j += WIDTH)
            *(V *)(out + j) = NAMED(f)(*(const V *)(in + j), *(const V *)(in + half + j), exact);
}

INLINE void NAMED(g_rows)(float *out, const float *in, const int32_t *origins, const uint64_t *bits,
                          size_t half, size_t count) {
    size_t span = half < 64 ? half : 64;
    for (size_t row = 0; row < count; row++) {
        const float *a = in + (size_t)origins[row] * 2 * half;
        for (size_t first = 0; first < half; first += span) {
            uint64_t word = *bits++;
            for (size_t j = 0; j < span; j += WIDTH, word >>= WIDTH, a += WIDTH, out += WIDTH)
                *(V *)out = NAMED(g)(*(const V *)a, *(const V *)(a + half), (uint32_t)word);
        }
    }
}

#undef V
#undef I
#undef WIDTH
