/* Successive cancellation in min-sum, bit by bit, for 16 lanes at once.
 * LLRs lie with all lanes of a position together. A `Lanes` holds one bit of each lane. */
#include <math.h>
#include <stdint.h>
#include <string.h>
#if ISA_AVX512
#include <immintrin.h>
#endif

#define INLINE static inline __attribute__((always_inline))
enum { LANES = 16, ALL_LANES = 0xFFFF };
/* Most frames pass within a few attempts, so a walk makes a few attempts on each of several frames.
 * Lane i has the frame of way i % WAYS. */
enum { WAYS = 4 };
typedef uint32_t Lanes; /* as wide as a float, so that it spreads over a vector at no cost */
#define EACH_LANE(lane) _Pragma("GCC unroll 1") for (int lane = 0; lane < LANES; lane++)
static const uint32_t LANE_BIT[LANES] = {1,   2,   4,    8,    16,   32,   64,    128,
                                         256, 512, 1024, 2048, 4096, 8192, 16384, 32768};
static const float ZEROS[LANES];

/* The tree's nodes are numbered from 1, and the children of node i are 2i and 2i + 1. */
enum { MIXED, RATE0, RATE1, DYNAMIC };

typedef struct {
    long n;
    const uint8_t *kinds; /* of each node; in a code with dynamic bits, only leaves are RATE1 */
    const int32_t *terms, *terms_before; /* for each bit of u, the earlier ones that it sums */
    float largest;                       /* where g saturates */
    Lanes *flips;                        /* for each node, the lanes that invert a bit in it */
    int ranks;        /* how many of each lane's weakest decisions to keep, or 0 */
    float *margins;   /* their |LLR|, rising, after a row of −1 */
    int32_t *weakest; /* their bits, likewise after a spare row */
    Lanes *u;
} FlipWalk;

INLINE float minimum(float a, float b) { return a < b ? a : b; }
INLINE float maximum(float a, float b) { return a > b ? a : b; }

/* The lanes where a < b. This is on every decision's critical path, and compilers do not find
 * AVX-512's single instruction for it. */
INLINE Lanes lanes_below(const float *a, const float *b) {
#if ISA_AVX512
    return _mm512_cmp_ps_mask(_mm512_loadu_ps(a), _mm512_loadu_ps(b), _CMP_LT_OQ);
#else
    Lanes ones = 0;
    EACH_LANE(lane) ones |= LANE_BIT[lane] & -(Lanes)(a[lane] < b[lane]);
    return ones;
#endif
}

/* In a Rate-1 node without a flip or an LLR of zero, SC arrives at the hard decisions. None of its
 * bits is weaker than its weakest LLR, so that tells whether any would be ranked. */
INLINE int takes_hard_decisions(const FlipWalk *w, long node, long size, const float *llrs) {
    if (w->kinds[node] != RATE1 || w->flips[node]) return 0;
    const float *last_ranked = w->margins + w->ranks * LANES;
    float least[LANES];
    EACH_LANE(lane) least[lane] = INFINITY;
    for (long i = 0; i < size * LANES; i += LANES)
        EACH_LANE(lane) least[lane] = minimum(fabsf(llrs[i + lane]), least[lane]);
    return lanes_below(ZEROS, least) == ALL_LANES && !lanes_below(least, last_ranked);
}

/* Insertion into each lane's sorted margins. Of equals, the earlier bit stays ahead. */
INLINE void rank(float *restrict margins, int32_t *restrict weakest, long ranks, int bit,
                        const float *restrict llrs) {
    for (long place = ranks * LANES; place > 0; place -= LANES) EACH_LANE(lane) {
        float size = fabsf(llrs[lane]), here = margins[place + lane];
        float ahead = margins[place - LANES + lane];
        int32_t bit_here = weakest[place + lane], bit_ahead = weakest[place - LANES + lane];
        bit_here = size < here ? bit : bit_here, here = size < here ? size : here;
        weakest[place + lane] = size < ahead ? bit_ahead : bit_here;
        margins[place + lane] = size < ahead ? ahead : here;
    }
}

INLINE Lanes decide_bit(FlipWalk *w, long node, const float *llrs) {
    const long bit = node - w->n;
    Lanes ones = 0;
    if (w->kinds[node] == DYNAMIC) {
        for (long i = w->terms_before[bit]; i < w->terms_before[bit + 1]; i++)
            ones ^= w->u[w->terms[i]];
    } else {
        if (w->ranks) rank(w->margins, w->weakest, w->ranks, bit, llrs);
        ones = lanes_below(llrs, ZEROS) ^ w->flips[node];
    }
    return w->u[bit] = ones;
}

INLINE float f(float a, float b) { return maximum(minimum(a, b), -maximum(a, b)); }

/* The highest bit of `left` is the left child's. */
INLINE float g(float a, float b, uint32_t left) {
    union { float value; uint32_t bits; } term = {a};
    term.bits ^= left & 1u << 31;
    return b + term.value;
}

INLINE void saturate(float *llrs, long count, float largest) {
    if (largest == INFINITY) return;
    for (long i = 0; i < count; i++) llrs[i] = maximum(minimum(llrs[i], largest), -largest);
}

INLINE void f_lanes(float *restrict child, const float *restrict parent, long half) {
    for (long i = 0; i < half * LANES; i += LANES)
        EACH_LANE(lane) child[i + lane] = f(parent[i + lane], parent[half * LANES + i + lane]);
}

INLINE void g_lanes(float *restrict child, const float *restrict parent, long half,
                    const Lanes *restrict left) {
    for (long i = 0; i < half; i++) EACH_LANE(lane) {
        const float *a = parent + i * LANES + lane;
        child[i * LANES + lane] = g(a[0], a[half * LANES], left[i] << (31 - lane));
    }
}

static void sc_decode(FlipWalk *w, long node, long size, float *llrs, Lanes *x);

/* Leaves the node's codewords in `x`, which must be zero. Its children's LLRs follow its own. */
INLINE void sc_node(FlipWalk *w, long node, long size, float *llrs, Lanes *x) {
    const long half = size / 2;
    if (takes_hard_decisions(w, node, size, llrs)) {
        for (long i = 0; i < size; i++) x[i] = lanes_below(llrs + i * LANES, ZEROS);
        return;
    }
    float *child = llrs + size * LANES;
    if (w->kinds[2 * node] != RATE0) {
        f_lanes(child, llrs, half);
        if (half == 1) x[0] = decide_bit(w, 2 * node, child);
        else sc_decode(w, 2 * node, half, child, x);
    }
    if (w->kinds[2 * node + 1] != RATE0) {
        g_lanes(child, llrs, half, x);
        saturate(child, half * LANES, w->largest);
        if (half == 1) x[1] = decide_bit(w, 2 * node + 1, child);
        else sc_decode(w, 2 * node + 1, half, child, x + half);
        for (long i = 0; i < half; i++) x[i] ^= x[half + i];
    }
}

/* Most nodes are small, and with a constant size their loops unroll. */
static void sc_decode(FlipWalk *w, long node, long size, float *llrs, Lanes *x) {
    switch (size) {
    case 2: sc_node(w, node, 2, llrs, x); break;
    case 4: sc_node(w, node, 4, llrs, x); break;
    case 8: sc_node(w, node, 8, llrs, x); break;
    case 16: sc_node(w, node, 16, llrs, x); break;
    default: sc_node(w, node, size, llrs, x);
    }
}

/* Broadcasts one position's LLR of each way to that way's lanes. */
INLINE void spread(float *restrict lanes, const float *restrict ways) {
#if ISA_AVX512
    _mm512_storeu_ps(lanes, _mm512_broadcast_f32x4(_mm_loadu_ps(ways)));
#else
    for (int first = 0; first < LANES; first += WAYS)
        memcpy(lanes + first, ways, WAYS * sizeof *ways);
#endif
}

/* As `sc_decode`, for LLRs that a way's lanes share, as they do until the first flip. `scratch` is for
 * LLRs in lanes. */
static void sc_decode_shared(FlipWalk *w, long node, long size, float *llrs, Lanes *x, float *scratch) {
    const long half = size / 2;
    float *child = llrs + size * WAYS, *second = llrs + half * WAYS;
    if (size <= LANES) {
        for (long i = 0; i < size; i++) spread(scratch + i * LANES, llrs + i * WAYS);
        sc_decode(w, node, size, scratch, x);
        return;
    }
    if (w->kinds[2 * node] != RATE0) {
        f_lanes(child, llrs, half * WAYS / LANES);
        sc_decode_shared(w, 2 * node, half, child, x, scratch);
    }
    if (w->kinds[2 * node + 1] == RATE0) return;
    if (w->flips[2 * node]) {
        for (long i = 0; i < half; i++) {
            float pair[2 * LANES];
            spread(pair, llrs + i * WAYS), spread(pair + LANES, second + i * WAYS);
            g_lanes(scratch + i * LANES, pair, 1, x + i);
        }
        saturate(scratch, half * LANES, w->largest);
        sc_decode(w, 2 * node + 1, half, scratch, x + half);
    } else {
        for (long i = 0; i < half; i++)
            for (int way = 0; way < WAYS; way++) {
                long at = i * WAYS + way;
                child[at] = g(llrs[at], second[at], x[i] << (31 - way));
            }
        saturate(child, half * WAYS, w->largest);
        sc_decode_shared(w, 2 * node + 1, half, child, x + half, scratch);
    }
    for (long i = 0; i < half; i++) x[i] ^= x[half + i];
}

/* Turns a row of n for each way into n positions. */
INLINE void into_ways(float *restrict ways, const float *const *rows, long n) {
    const float *a = rows[0], *b = rows[1], *c = rows[2], *d = rows[3];
    for (long i = 0; i < n; i++, ways += WAYS)
        ways[0] = a[i], ways[1] = b[i], ways[2] = c[i], ways[3] = d[i];
}

/* Turns 16 rows of n into n positions of 16 lanes. */
INLINE void into_lanes(float *restrict lanes, const float *restrict rows, long n) {
    for (long i = 0; i < n; i++)
        for (long lane = 0; lane < LANES; lane++) lanes[i * LANES + lane] = rows[lane * n + i];
}

/* The lanes in which a check fails. Each has ALL_LANES where it has a one. */
INLINE Lanes failing_lanes(const Lanes *x, long n, const Lanes *checks, const Lanes *values,
                                  long count) {
    Lanes failed = 0;
    for (long check = 0; check < count && failed != ALL_LANES; check++) {
        Lanes sum = values[check];
        for (long i = 0; i < n; i++) sum ^= checks[check * n + i] & x[i];
        failed |= sum;
    }
    return failed;
}

/* From a codeword to u, in place. */
INLINE void transform(uint8_t *word, long n) {
    if (n >= 8) /* the first three stages, on eight bits at once */
        for (long i = 0; i < n; i += 8) {
            uint64_t bits;
            memcpy(&bits, word + i, 8);
            bits ^= bits >> 8 & 0x00FF00FF00FF00FF;
            bits ^= bits >> 16 & 0x0000FFFF0000FFFF;
            bits ^= bits >> 32;
            memcpy(word + i, &bits, 8);
        }
    for (long span = n >= 8 ? 8 : 1; span < n; span *= 2)
        for (long first = 0; first < n; first += 2 * span)
            for (long i = first; i < first + span; i++) word[i] ^= word[i + span];
}

/* The metric of the `chosen` codeword, less that of SC's `plain` one. */
INLINE float lag(const float *llrs, const uint8_t *plain, const uint8_t *chosen, long n) {
    float sums[LANES] = {0}, total = 0;
    long i = 0;
    for (; i + LANES <= n; i += LANES)
        EACH_LANE(lane) sums[lane] += llrs[i + lane] * (chosen[i + lane] - plain[i + lane]);
    for (; i < n; i++) total += llrs[i] * (chosen[i] - plain[i]);
    EACH_LANE(lane) total += sums[lane];
    return total;
}
