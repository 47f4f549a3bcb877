/* The arithmetic on one path's row of LLRs.
 *
 * Rows are read and written in whole blocks, which the compiler turns into vectors; a shorter row
 * has idle room after it. Bits are packed into words of 64, the first bit lowest. */
#include <math.h>
#include <stdint.h>

/* Fixed point's narrow words and their sums are exact in a float, at half the memory. */
#ifdef NARROW
typedef float llr_t;
typedef uint32_t lane_t;
#else
typedef double llr_t;
typedef uint64_t lane_t; /* an integer as wide */
#endif

#define INLINE static inline __attribute__((always_inline))
enum { BLOCK = 8, LINE = 64 / sizeof(llr_t) }; /* f and g take a whole line of the cache at once */
static const lane_t BIT[] = {1,   2,   4,    8,    16,   32,   64,    128,
                             256, 512, 1024, 2048, 4096, 8192, 16384, 32768};
static const lane_t PLACE[] = {0, 1, 2, 3, 4, 5, 6, 7};
#define EACH_BLOCK(first, size) for (int64_t first = 0; first < (size); first += BLOCK)
#define EACH_OF_BLOCK(i) _Pragma("GCC unroll 1") for (int64_t i = 0; i < BLOCK; i++)
#define EACH_LINE(first, size) for (int64_t first = 0; first < (size); first += LINE)
#define EACH_OF_LINE(i) _Pragma("GCC unroll 1") for (int64_t i = 0; i < LINE; i++)

INLINE int is_used(int64_t i, lane_t size) { return PLACE[i] < size; }
INLINE llr_t minimum(llr_t a, llr_t b) { return a < b ? a : b; }
INLINE llr_t maximum(llr_t a, llr_t b) { return a > b ? a : b; }
INLINE llr_t magnitude(llr_t x) { return sizeof x == sizeof(float) ? fabsf(x) : fabs(x); }
INLINE llr_t saturated(llr_t x, llr_t largest) {
    return maximum(minimum(x, largest), -largest);
}

/* exp(−x) − 1 for x ≥ 0. This and the next are series, good to about nine digits, since the C
 * library's functions are slow, and round differently from one machine to the next. */
INLINE double expm1_of_minus(double x) {
    x = minimum(x, 40) / -256; /* beyond 40, exp(−x) is lost in rounding beside 1 */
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
    double low = minimum(fabs(a), fabs(b)), high = maximum(fabs(a), fabs(b));
    double near = 1 + expm1_of_minus(high - low);
    double size = low + log_of_ratio(near * expm1_of_minus(low + low), 1 + near);
    size = high < 1e-4 ? low * high * 0.5 : size; /* where the sum would cancel */
    return (a < 0) != (b < 0) ? -size : size;
}

/* f in min-sum: sign(a) sign(b) min(|a|, |b|), where a and b are the parent's two halves. */
INLINE void f_minsum(llr_t *restrict child, const llr_t *restrict parent, int64_t half) {
    EACH_LINE(first, half) EACH_OF_LINE(i) {
        llr_t a = parent[first + i], b = parent[half + first + i];
        child[first + i] = maximum(minimum(a, b), -maximum(a, b));
    }
}

INLINE void f_exact(llr_t *restrict child, const llr_t *restrict parent, int64_t half) {
    EACH_BLOCK(first, half) {
        llr_t a[BLOCK], b[BLOCK]; /* idle elements must not dwindle to denormals, which are slow */
        EACH_OF_BLOCK(i) a[i] = i < half ? parent[first + i] : 1;
        EACH_OF_BLOCK(i) b[i] = i < half ? parent[half + first + i] : 1;
        EACH_OF_BLOCK(i) child[first + i] = exact_f(a[i], b[i]);
    }
}

/* g: b − a where the left child's codeword has a one, and b + a elsewhere. */
INLINE void g(llr_t *restrict child, const llr_t *restrict parent, int64_t half,
                     const uint64_t *restrict left, llr_t largest) {
    EACH_LINE(first, half) {
        lane_t ones = left[first >> 6] >> (first & 63);
        EACH_OF_LINE(i) {
            llr_t a = parent[first + i], b = parent[half + first + i];
            child[first + i] = saturated(b + (ones & BIT[i] ? -a : a), largest);
        }
    }
}

/* Adds in a fixed order, so that every machine rounds alike. */
INLINE llr_t sum_of_block(const llr_t *x) {
    return ((x[0] + x[4]) + (x[2] + x[6])) + ((x[1] + x[5]) + (x[3] + x[7]));
}

/* The min-sum penalty of a codeword of equal bits: Σ|LLR| where the LLR disagrees. */
INLINE llr_t cost_of_repeating(int bit, const llr_t *llrs, int64_t size) {
    llr_t sums[BLOCK] = {0}, sign = bit ? 1 : -1;
    if (size == 1) return maximum(sign * llrs[0], 0);
    EACH_BLOCK(first, size) EACH_OF_BLOCK(i) {
        llr_t cost = maximum(sign * llrs[first + i], 0);
        sums[i] += is_used(i, size) ? cost : 0;
    }
    return sum_of_block(sums);
}

/* Σ ln(1 + exp(−|LLR|)): the penalty that exact arithmetic adds to every codeword. */
INLINE llr_t cost_of_likeliest(const llr_t *llrs, int64_t size) {
    llr_t sums[BLOCK] = {0};
    EACH_BLOCK(first, size) EACH_OF_BLOCK(i) {
        llr_t cost = log_of_ratio(1 + expm1_of_minus(magnitude(llrs[first + i])), 1);
        sums[i] += is_used(i, size) ? cost : 0;
    }
    return sum_of_block(sums);
}

/* A one for each negative LLR. */
INLINE void hard_decisions(uint64_t *restrict word, const llr_t *llrs, int64_t size) {
    EACH_BLOCK(first, size) {
        lane_t ones = 0;
        EACH_OF_BLOCK(i) ones |= BIT[i] & -(lane_t)((llrs[first + i] < 0) & is_used(i, size));
        word[first >> 6] = (first & 63 ? word[first >> 6] : 0) | (uint64_t)ones << (first & 63);
    }
}

/* The position of the least magnitude; of equals, the first. */
#ifdef NARROW
INLINE int64_t weakest(const llr_t *llrs, int64_t size) {
    /* Magnitudes are ordered as their bits are, and a narrow word's lowest can hold its place. */
    uint32_t keys[BLOCK], least = UINT32_MAX;
    EACH_OF_BLOCK(i) keys[i] = UINT32_MAX;
    EACH_BLOCK(first, size) EACH_OF_BLOCK(i) {
        union { float value; uint32_t bits; } word = {magnitude(llrs[first + i])};
        uint32_t key = word.bits | (uint32_t)first | PLACE[i] | -(uint32_t)!is_used(i, size);
        keys[i] = key < keys[i] ? key : keys[i];
    }
    EACH_OF_BLOCK(i) least = keys[i] < least ? keys[i] : least;
    return least & (size - 1);
}
#else
INLINE int64_t weakest(const llr_t *llrs, int64_t size) {
    llr_t sizes[BLOCK];
    lane_t places[BLOCK], found = size;
    EACH_OF_BLOCK(i) sizes[i] = INFINITY, places[i] = size;
    EACH_BLOCK(first, size) EACH_OF_BLOCK(i) {
        int is_less = (magnitude(llrs[first + i]) < sizes[i]) & is_used(i, size);
        places[i] = is_less ? (lane_t)first + PLACE[i] : places[i];
        sizes[i] = is_less ? magnitude(llrs[first + i]) : sizes[i];
    }
    llr_t least = minimum(minimum(minimum(sizes[0], sizes[1]), minimum(sizes[2], sizes[3])),
                          minimum(minimum(sizes[4], sizes[5]), minimum(sizes[6], sizes[7])));
    EACH_OF_BLOCK(i) {
        lane_t place = places[i] | -(lane_t)(sizes[i] != least);
        found = place < found ? place : found;
    }
    return found;
}
#endif

/* How many of these metrics lie below the limit. Infinities must fill their last block. */
INLINE int64_t count_below(const double *metrics, int64_t count, double limit) {
    int64_t counts[BLOCK] = {0}, total = 0;
    EACH_BLOCK(first, count) EACH_OF_BLOCK(i) counts[i] += metrics[first + i] < limit;
    EACH_OF_BLOCK(i) total += counts[i];
    return total;
}

/* For each metric, how many come before it: the lower ones, and equal ones that are earlier. */
INLINE void rank(int64_t *restrict ranks, const double *restrict metrics, int64_t count) {
    EACH_BLOCK(first, count) {
        int64_t before[BLOCK] = {0};
        for (int64_t other = 0; other < count; other++) EACH_OF_BLOCK(i) {
            double own = metrics[first + i];
            before[i] += (metrics[other] < own) | ((metrics[other] == own) & (other < first + i));
        }
        EACH_OF_BLOCK(i) ranks[first + i] = before[i];
    }
}
