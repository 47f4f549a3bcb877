/* Operations on `count` adjoining rows of LLRs, one for each path. */

/* f of the two halves of each row. */
INLINE void f_rows(float *out, const float *in, size_t half, size_t count, int exact) {
    if (half >= 32) AT_16(f_rows)(out, in, half, count, exact);
    else if (half == 16) AT_16(f_rows)(out, in, 16, count, exact);
    else if (half == 8) AT_8(f_rows)(out, in, 8, count, exact);
    else if (half == 4) f_rows4(out, in, 4, count, exact);
    else
        for (size_t j = 0; j < count * half; j += 4) {
            floats4 x = load4(in + 2 * j), y = load4(in + 2 * j + 4);
            floats4 a = half == 2 ? fronts(x, y) : evens(x, y);
            store4(out + j, f4(a, half == 2 ? backs(x, y) : odds(x, y), exact));
        }
}

static __attribute__((noinline)) void exact_f_rows(float *out, const float *in, size_t half,
                                                   size_t count) {
    f_rows(out, in, half, count, 1);
}

/* g of the two halves of the row that each path descends from, with the path's own bits. */
INLINE void g_rows(float *out, const float *in, const int32_t *origins, const uint64_t *bits,
                   size_t half, size_t count) {
    if (half >= 64) AT_16(g_rows)(out, in, origins, bits, half, count);
    else if (half == 32) AT_16(g_rows)(out, in, origins, bits, 32, count);
    else if (half == 16) AT_16(g_rows)(out, in, origins, bits, 16, count);
    else if (half == 8) AT_8(g_rows)(out, in, origins, bits, 8, count);
    else if (half == 4) g_rows4(out, in, origins, bits, 4, count);
    else if (half == 2)
        for (size_t row = 0; row < count; row += 2) {
            size_t next = row + (row + 1 < count);
            floats4 x = load4(in + 4 * origins[row]), y = load4(in + 4 * origins[next]);
            store4(out + 2 * row, g4(fronts(x, y), backs(x, y), bits[row] | bits[next] << 2));
        }
    else
        for (size_t row = 0; row < count; row++) {
            const float *pair = in + 2 * origins[row];
            out[row] = pair[1] + bits_float(float_bits(pair[0]) ^ (uint32_t)bits[row] << 31);
        }
}

/* A reduction takes two vectors of partial results at once. */
typedef struct { floats4 x, y; } Pair;
/* COSTS: of deciding all zeros, and all ones. DOUBTS: Σ ln(1 + e^−|LLR|). TWO_LEAST: magnitudes. */
enum Reduction { COSTS, DOUBTS, TWO_LEAST };

INLINE Pair partial(enum Reduction kind, floats4 llrs) {
    floats4 positive = higher4(llrs, splat4(0)), rest;
    if (kind == COSTS) return (Pair){positive - llrs, positive};
    if (kind == TWO_LEAST) return (Pair){magnitude4(llrs), splat4(INFINITY)};
    /* ln(1 + e^−|LLR|) stops falling at 20, which keeps the series clear of slow denormals. */
    return (Pair){log_one_plus4(decay4(lower4(magnitude4(llrs), splat4(20)), &rest))};
}

INLINE Pair merged(enum Reduction kind, Pair a, Pair b) {
    if (kind != TWO_LEAST) return (Pair){a.x + b.x, a.y + b.y};
    return (Pair){lower4(a.x, b.x), lower4(higher4(a.x, b.x), lower4(a.y, b.y))};
}

/* Merge neighbouring lanes: those of `a` fill the front of the result, those of `b` its back. */
INLINE Pair halved(enum Reduction kind, Pair a, Pair b) {
    Pair even = {evens(a.x, b.x), evens(a.y, b.y)}, odd = {odds(a.x, b.x), odds(a.y, b.y)};
    return merged(kind, even, odd);
}

INLINE Pair along_row(enum Reduction kind, const float *row, size_t size) {
    Pair found = partial(kind, load4(row));
    for (size_t j = 4; j < size; j += 4) found = merged(kind, found, partial(kind, load4(row + j)));
    return found;
}

/* Reduce each of the next four rows, or of the `left` that remain, to one lane. */
INLINE Pair reduced(enum Reduction kind, const float *rows, size_t size, int left) {
    Pair a = along_row(kind, rows, size), b = a, c = a, d = a;
    if (size == 1) return a;
    if (size == 2) return halved(kind, a, left > 2 ? along_row(kind, rows + 4, 4) : a);
    if (left > 1) b = along_row(kind, rows + size, size);
    if (left > 2) c = along_row(kind, rows + 2 * size, size);
    if (left > 3) d = along_row(kind, rows + 3 * size, size);
    return halved(kind, halved(kind, a, b), halved(kind, c, d));
}

INLINE void charge(enum Reduction kind, float *metrics, const float *rows, size_t size, int count) {
    for (int j = 0; j < count; j += 4)
        store4(metrics + j, load4(metrics + j) + reduced(kind, rows + j * size, size, count - j).x);
}

/* What exact arithmetic charges any decision, on top of min-sum. */
static __attribute__((noinline)) void charge_doubts(float *metrics, const float *rows, size_t size,
                                                    int count) {
    charge(DOUBTS, metrics, rows, size, count);
}

INLINE void charge_zeros(float *metrics, const float *rows, size_t size, int count) {
    charge(COSTS, metrics, rows, size, count);
}

/* Charge for the cheaper of all zeros and all ones; `bits` gets zero or `ones`. */
INLINE void decide_repetitions(float *metrics, float *gaps, uint64_t *bits, uint64_t ones,
                               const float *rows, size_t size, int count) {
    typedef uint64_t words2 __attribute__((vector_size(16), aligned(8)));
    for (int j = 0; j < count; j += 4) {
        Pair costs = reduced(COSTS, rows + j * size, size, count - j);
        ints4 one = costs.y < costs.x;
        store4(metrics + j, load4(metrics + j) + lower4(costs.x, costs.y));
        store4(gaps + j, magnitude4(costs.x - costs.y));
        *(words2 *)(bits + j) = (words2)(ints4){one[0], one[0], one[1], one[1]} & ones;
        *(words2 *)(bits + j + 2) = (words2)(ints4){one[2], one[2], one[3], one[3]} & ones;
    }
}

INLINE void find_two_weakest(float *first, float *second, const float *rows, size_t size,
                             int count) {
    for (int j = 0; j < count; j += 4) {
        Pair found = reduced(TWO_LEAST, rows + j * size, size, count - j);
        store4(first + j, found.x);
        store4(second + j, found.y);
    }
}

/* Hard decisions, in whole words for each row. */
INLINE void decide_signs(uint64_t *words, const float *rows, size_t size, size_t count) {
    size_t span = size < 64 ? size : 64;
    for (size_t first = 0; first < size * count; first += span) {
        uint64_t word = 0;
        for (size_t j = 0; j < span; j += 4) word |= lane_bits(load4(rows + first + j) < 0.f) << j;
        *words++ = size == 2 ? word & 3 : word;
    }
}

/* Among the first `span` bits of a row, up to 64, those whose flip would cost less than `bar`. */
INLINE uint64_t cheap_flips(const float *row, size_t span, float metric, float bar) {
    uint64_t word = 0;
    for (size_t j = 0; j < span; j += 4)
        word |= lane_bits(metric + magnitude4(load4(row + j)) < bar) << j;
    return word;
}

INLINE float row_least(const float *row, size_t size) {
    floats4 lanes = along_row(TWO_LEAST, row, size).x;
    return least_lane(size == 2 ? fronts(lanes, lanes) : lanes);
}

/* The mean square of the nonzero values, each limited to `limit`. */
INLINE float mean_square(const float *row, size_t size, float limit) {
    floats4 sum = {0};
    ints4 count = {0};
    for (size_t j = 0; j < size; j += 4) {
        floats4 x = lower4(magnitude4(load4(row + j)), splat4(limit));
        sum += x * x;
        count -= x > 0.f;
    }
    int32_t total = count[0] + count[1] + count[2] + count[3];
    return ((sum[0] + sum[2]) + (sum[1] + sum[3])) / (total + !total);
}
