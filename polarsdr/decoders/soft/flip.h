/* Successive cancellation in min-sum, bit by bit, for 16 lanes at once: frames, or attempts.
 * LLRs lie with all lanes of a position together. A `Lanes` holds one bit of each lane. */
#include <math.h>
#include <stdint.h>
#include <string.h>

enum { LANES = 16 };
typedef uint16_t Lanes;
#define EACH_LANE(lane) _Pragma("GCC unroll 1") for (int lane = 0; lane < LANES; lane++)
static const uint32_t LANE_BIT[LANES] = {1,   2,   4,    8,    16,   32,   64,    128,
                                         256, 512, 1024, 2048, 4096, 8192, 16384, 32768};

typedef struct {
    const int32_t *unfrozen_before, *dynamic_before; /* how many such bits precede each position */
    const int32_t *terms, *terms_before; /* the bits of u that each dynamic frozen bit sums */
    int has_dynamic;
    float largest;        /* where g saturates */
    int32_t flips[LANES]; /* the bit that each lane inverts, or -1 */
    float *margins;       /* takes each unfrozen bit's |LLR|, unless it is NULL */
    Lanes *u, *x;
} FlipWalk;

static inline Lanes negative_lanes(const float *llrs) {
    uint32_t ones = 0;
    EACH_LANE(lane) ones |= LANE_BIT[lane] & -(uint32_t)(llrs[lane] < 0);
    return ones;
}

static inline Lanes lanes_flipping(const FlipWalk *w, int first, int size) {
    uint32_t ones = 0;
    EACH_LANE(lane) ones |= LANE_BIT[lane] & -(uint32_t)((uint32_t)(w->flips[lane] - first) < size);
    return ones;
}

static inline int is_rate0(const FlipWalk *w, int first, int size) {
    return w->unfrozen_before[first + size] == w->unfrozen_before[first] &&
           w->dynamic_before[first + size] == w->dynamic_before[first];
}

/* In a Rate-1 node without a flip or an LLR of zero, SC arrives at the hard decisions. */
static inline int takes_hard_decisions(const FlipWalk *w, int first, int size, const float *llrs) {
    if (w->unfrozen_before[first + size] - w->unfrozen_before[first] < size) return 0;
    if (w->margins || w->has_dynamic || lanes_flipping(w, first, size)) return 0;
    int zeros = 0;
    for (int i = 0; i < size * LANES; i++) zeros |= llrs[i] == 0;
    return !zeros;
}

static inline Lanes decide_bit(FlipWalk *w, int bit, const float *llrs) {
    int dynamic = w->dynamic_before[bit];
    if (w->dynamic_before[bit + 1] > dynamic) {
        Lanes sum = 0;
        for (int i = w->terms_before[dynamic]; i < w->terms_before[dynamic + 1]; i++)
            sum ^= w->u[w->terms[i]];
        return sum;
    }
    if (w->margins) {
        float *margins = w->margins + w->unfrozen_before[bit] * LANES;
        EACH_LANE(lane) margins[lane] = fabsf(llrs[lane]);
    }
    return negative_lanes(llrs) ^ lanes_flipping(w, bit, 1);
}

static inline void f_lanes(float *restrict child, const float *restrict parent, long half) {
    for (long i = 0; i < half; i++) EACH_LANE(lane) {
        float a = parent[i * LANES + lane], b = parent[(half + i) * LANES + lane];
        float low = a < b ? a : b, high = a > b ? a : b;
        child[i * LANES + lane] = low > -high ? low : -high;
    }
}

static inline void g_lanes(float *restrict child, const float *restrict parent, long half,
                           const Lanes *restrict left, float largest) {
    for (long i = 0; i < half; i++) EACH_LANE(lane) {
        float a = parent[i * LANES + lane], b = parent[(half + i) * LANES + lane];
        float sum = b + (left[i] & LANE_BIT[lane] ? -a : a);
        sum = sum < largest ? sum : largest;
        child[i * LANES + lane] = sum > -largest ? sum : -largest;
    }
}

/* Leaves the node's codewords in `x`, which must be zero. Its children's LLRs follow its own. */
static void cancel(FlipWalk *w, int first, int size, float *llrs) {
    Lanes *x = w->x + first;
    const int half = size / 2;
    if (size == 1) {
        w->u[first] = x[0] = decide_bit(w, first, llrs);
        return;
    }
    if (takes_hard_decisions(w, first, size, llrs)) {
        for (long i = 0; i < size; i++) x[i] = negative_lanes(llrs + i * LANES);
        return;
    }
    float *child = llrs + size * LANES;
    if (!is_rate0(w, first, half)) {
        f_lanes(child, llrs, half);
        cancel(w, first, half, child);
    }
    if (!is_rate0(w, first + half, half)) {
        g_lanes(child, llrs, half, x, w->largest);
        cancel(w, first + half, half, child);
        for (long i = 0; i < half; i++) x[i] ^= x[half + i];
    }
}
