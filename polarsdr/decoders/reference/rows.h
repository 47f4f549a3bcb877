/* The arithmetic on one path's row of LLRs.
 *
 * Rows are read and written in whole blocks, which the compiler turns into vectors; a shorter row
 * has idle room after it. Bits are packed into words of 64, the first bit lowest. */
#include <math.h>
#include <stdint.h>

#define INLINE static inline __attribute__((always_inline))
enum { BLOCK = 8 };
static const uint64_t BIT[BLOCK] = {1, 2, 4, 8, 16, 32, 64, 128};
#define EACH_BLOCK(first, size) for (int64_t first = 0; first < (size); first += BLOCK)
#define EACH_OF_BLOCK(i) _Pragma("GCC unroll 1") for (int64_t i = 0; i < BLOCK; i++)

INLINE double lesser(double a, double b) { return a < b ? a : b; }
INLINE double greater(double a, double b) { return a > b ? a : b; }
INLINE double saturated(double x, double largest) {
    return greater(lesser(x, largest), -largest);
}

/* exp(−x) − 1 for x ≥ 0. This and the next are series, good to about nine digits, since the C
 * library's functions are slow, and round differently from one machine to the next. */
INLINE double expm1_of_minus(double x) {
    x = lesser(x, 40) / -256; /* beyond 40, exp(−x) is lost in rounding beside 1 */
    double series = 1;
#pragma GCC unroll 8
    for (int term = 6; term > 1; term--) series = 1 + series * (x * (1.0 / term));
    x *= series;
#pragma GCC unroll 8
    for (int doubling = 0; doubling < 8; doubling++) x *= x + 2;
    return x;
}

/* ln((base + rise) / base), for a ratio from ½ to 2. */
INLINE double log_of_ratio(double rise, double base) {
    double z = rise / (base + base + rise), series = 0;
#pragma GCC unroll 16
    for (int power = 21; power > 0; power -= 2) series = 2.0 / power + series * (z * z);
    return series * z;
}

/* 2 atanh(tanh(a / 2) tanh(b / 2)). */
INLINE double exact_f(double a, double b) {
    double low = lesser(fabs(a), fabs(b)), high = greater(fabs(a), fabs(b));
    double near = 1 + expm1_of_minus(high - low);
    double size = low + log_of_ratio(near * expm1_of_minus(low + low), 1 + near);
    size = high < 1e-4 ? low * high * 0.5 : size; /* where the sum would cancel */
    return (a < 0) != (b < 0) ? -size : size;
}

/* f in min-sum: sign(a) sign(b) min(|a|, |b|), where a and b are the parent's two halves. */
INLINE void f_minsum(double *restrict child, const double *restrict parent, int64_t half) {
    EACH_BLOCK(first, half) EACH_OF_BLOCK(i) {
        double a = parent[first + i], b = parent[half + first + i];
        child[first + i] = greater(lesser(a, b), -greater(a, b));
    }
}

INLINE void f_exact(double *restrict child, const double *restrict parent, int64_t half) {
    EACH_BLOCK(first, half) {
        double a[BLOCK], b[BLOCK]; /* idle elements must not dwindle to denormals, which are slow */
        EACH_OF_BLOCK(i) a[i] = i < half ? parent[first + i] : 1;
        EACH_OF_BLOCK(i) b[i] = i < half ? parent[half + first + i] : 1;
        EACH_OF_BLOCK(i) child[first + i] = exact_f(a[i], b[i]);
    }
}

/* g: b − a where the left child's codeword has a one, and b + a elsewhere. */
INLINE void g(double *restrict child, const double *restrict parent, int64_t half,
                     const uint64_t *restrict left, double largest) {
    EACH_BLOCK(first, half) {
        uint64_t ones = left[first >> 6] >> (first & 63);
        EACH_OF_BLOCK(i) {
            double a = parent[first + i], b = parent[half + first + i];
            child[first + i] = saturated(b + (ones & BIT[i] ? -a : a), largest);
        }
    }
}

INLINE double sum_of_block(const double *x) {
    return ((x[0] + x[4]) + (x[2] + x[6])) + ((x[1] + x[5]) + (x[3] + x[7]));
}

/* What a word of equal bits costs: the magnitudes of the LLRs that it goes against, added up. */
INLINE double cost_of_repeating(int bit, const double *llrs, int64_t size) {
    double sums[BLOCK] = {0}, sign = bit ? 1 : -1;
    if (size == 1) return greater(sign * llrs[0], 0);
    EACH_BLOCK(first, size) EACH_OF_BLOCK(i) {
        double cost = greater(sign * llrs[first + i], 0);
        sums[i] += i < size ? cost : 0;
    }
    return sum_of_block(sums);
}

/* The sum of ln(1 + exp(−|llr|)): what even the likeliest word costs in exact arithmetic. */
INLINE double cost_of_likeliest(const double *llrs, int64_t size) {
    double sums[BLOCK] = {0};
    EACH_BLOCK(first, size) EACH_OF_BLOCK(i) {
        double cost = log_of_ratio(1 + expm1_of_minus(fabs(llrs[first + i])), 1);
        sums[i] += i < size ? cost : 0;
    }
    return sum_of_block(sums);
}

/* A one for each negative LLR. */
INLINE void hard_decisions(uint64_t *restrict word, const double *llrs, int64_t size) {
    EACH_BLOCK(first, size) {
        uint64_t ones = 0;
        EACH_OF_BLOCK(i) ones |= BIT[i] & -(uint64_t)((llrs[first + i] < 0) & (i < size));
        word[first >> 6] = (first & 63 ? word[first >> 6] : 0) | ones << (first & 63);
    }
}

/* The position of the least magnitude; of equals, the first. */
INLINE int64_t weakest(const double *llrs, int64_t size) {
    double sizes[BLOCK];
    int64_t places[BLOCK], found = size;
    EACH_OF_BLOCK(i) sizes[i] = INFINITY, places[i] = size;
    EACH_BLOCK(first, size) EACH_OF_BLOCK(i) {
        int is_less = (fabs(llrs[first + i]) < sizes[i]) & (i < size);
        places[i] = is_less ? first + i : places[i];
        sizes[i] = is_less ? fabs(llrs[first + i]) : sizes[i];
    }
    double least = lesser(lesser(lesser(sizes[0], sizes[1]), lesser(sizes[2], sizes[3])),
                          lesser(lesser(sizes[4], sizes[5]), lesser(sizes[6], sizes[7])));
    EACH_OF_BLOCK(i) {
        int64_t place = places[i] | -(int64_t)(sizes[i] != least) & size;
        found = place < found ? place : found;
    }
    return found;
}

/* How many of these metrics lie below the limit. Infinities must fill their last block. */
INLINE int64_t count_below(const double *metrics, int64_t count, double limit) {
    int64_t counts[BLOCK] = {0}, total = 0;
    EACH_BLOCK(first, count) EACH_OF_BLOCK(i) counts[i] += metrics[first + i] < limit;
    EACH_OF_BLOCK(i) total += counts[i];
    return total;
}
