/* An exact list decoder in floats, bit by bit, whose lanes are its paths.
 * An array holds all lanes of its first position, then those of the next. */
#include <math.h>
#include <stdint.h>
#include <string.h>

enum { FROZEN, UNFROZEN, DYNAMIC, MOST_LANES = 64 };
/* Differences of logarithms beyond which the new term, or the sum so far, is negligible. */
enum { NEGLIGIBLE_TERM = -20, DOMINANT_TERM = 30 };

typedef struct {
    int lanes, live, parity_words;
    const uint8_t *roles;
    const int32_t *deciding_before; /* how many earlier bits are not plain frozen ones */
    const float *checks_after;      /* how many later bits a wrong path must guess, times ln 2 */
    const uint64_t *feeds;          /* for each bit, the dynamic bits that sum it */
    uint64_t *parities, *spare_parities;
    int next_parity;
    float metrics[MOST_LANES];
    double unexplored; /* ln of the estimated probability of the dropped paths' codewords */
} Walk;

/* ln(1 + e^−x) for x ≥ 0, to within 0.0005. */
static inline float log1p_exp_minus(float x) {
    x = x < 30 ? x : 30;
    float root = 1 + x * (0.1784751f + x * (0.0408988f + x * (0.0001105f + x * 0.0004333f)));
    root *= root;
    return 0.69314718f / (root * root);
}

static inline float cost_of_zero(float llr) { return (llr < 0 ? -llr : 0) + log1p_exp_minus(fabsf(llr)); }

/* The exact f function (box-plus) of two halves of `count` LLRs. */
static void left_llrs(float *restrict out, const float *restrict in, int count) {
    for (int i = 0; i < count; i++) {
        float a = fabsf(in[i]), b = fabsf(in[count + i]), size = a < b ? a : b;
        size = fabsf(size + log1p_exp_minus(a + b) - log1p_exp_minus(fabsf(a - b)));
        out[i] = copysignf(size, in[i]) * copysignf(1, in[count + i]);
    }
}

/* Gives each lane the values of its parent in `order`, in `count` positions. */
static void permute(float *rows, int count, int lanes, const int32_t *order) {
    int moved = 0;
    int32_t targets[MOST_LANES];
    for (int lane = 0; lane < lanes; lane++)
        if (order[lane] != lane) targets[moved++] = lane;
    float copies[MOST_LANES];
    for (float *end = rows + count * lanes; moved && rows < end; rows += lanes) {
        for (int i = 0; i < moved; i++) copies[i] = rows[order[targets[i]]];
        for (int i = 0; i < moved; i++) rows[targets[i]] = copies[i];
    }
}

/* Each path keeps its likelier child. The others then take free lanes, or the worst paths'. */
static void split(Walk *walk, int bit, const float *llrs, float *signs, int32_t *order) {
    const int count = walk->live, words = walk->parity_words;
    float costs[MOST_LANES], chosen[MOST_LANES], dropped[MOST_LANES], least = INFINITY;
    int drops = 0;
    for (int lane = 0; lane < count; lane++) {
        walk->metrics[lane] += log1p_exp_minus(fabsf(llrs[lane]));
        costs[lane] = walk->metrics[lane] + fabsf(llrs[lane]), chosen[lane] = signs[lane];
    }
    for (int left = count; left; left--) {
        int best = 0, worst = 0;
        for (int lane = 1; lane < count; lane++) best = costs[lane] < costs[best] ? lane : best;
        if (walk->live < walk->lanes) {
            worst = walk->live++;
        } else {
            for (int lane = 1; lane < walk->lanes; lane++)
                worst = walk->metrics[lane] > walk->metrics[worst] ? lane : worst;
            if (!(costs[best] < walk->metrics[worst])) break;
            dropped[drops++] = walk->metrics[worst];
        }
        walk->metrics[worst] = costs[best], costs[best] = INFINITY;
        signs[worst] = -chosen[best], order[worst] = best;
    }
    for (int lane = 0; lane < count; lane++)
        if (costs[lane] < INFINITY) dropped[drops++] = costs[lane];
    for (int i = 0; i < drops; i++) least = dropped[i] < least ? dropped[i] : least;
    double lead = -(double)least - walk->checks_after[bit] - walk->unexplored;
    if (drops && lead > NEGLIGIBLE_TERM) {
        float total = 0;
        for (int i = 0; i < drops; i++) total += expf(least - dropped[i]);
        lead += logf(total);
        walk->unexplored = lead > DOMINANT_TERM
                               ? logf(total) - (double)least - walk->checks_after[bit]
                               : walk->unexplored + log1p(exp(lead));
    }
    uint64_t *earlier = walk->parities;
    walk->parities = walk->spare_parities, walk->spare_parities = earlier;
    for (int lane = 0; words && lane < walk->lanes; lane++)
        memcpy(walk->parities + lane * words, earlier + order[lane] * words, 8 * words);
}

/* Decides one unfrozen or dynamic frozen bit. `signs` gets +1 for a 0 and −1 for a 1. */
static void decide(Walk *walk, int bit, const float *llrs, float *signs, int32_t *order) {
    const int words = walk->parity_words, place = walk->next_parity;
    if (walk->roles[bit] == DYNAMIC) {
        for (int lane = 0; lane < walk->lanes; lane++) {
            signs[lane] = walk->parities[lane * words + place / 64] >> place % 64 & 1 ? -1 : 1;
            walk->metrics[lane] += cost_of_zero(signs[lane] * llrs[lane]);
        }
        walk->next_parity++;
    } else {
        for (int lane = 0; lane < walk->lanes; lane++) signs[lane] = llrs[lane] < 0 ? -1 : 1;
        split(walk, bit, llrs, signs, order);
    }
    for (int lane = 0; words && lane < walk->lanes; lane++)
        for (int word = 0; word < words && signs[lane] < 0; word++)
            walk->parities[lane * words + word] ^= walk->feeds[bit * words + word];
}

/* Leaves the node's codewords in `signs`, and in `order` the lane that each path came from. */
static void visit(Walk *walk, int first, int size, float *llrs, float *signs, int32_t *order) {
    const int lanes = walk->lanes, half = size / 2 * lanes;
    for (int lane = 0; lane < lanes; lane++) order[lane] = lane;
    if (walk->deciding_before[first + size] == walk->deciding_before[first]) {
        for (int i = 0; i < size * lanes; i++) signs[i] = 1, llrs[i] = cost_of_zero(llrs[i]);
        for (int i = 0; i < size; i++)
            for (int lane = 0; lane < lanes; lane++) walk->metrics[lane] += llrs[i * lanes + lane];
        return;
    }
    if (size == 1) {
        decide(walk, first, llrs, signs, order);
        return;
    }
    float *child = llrs + 2 * half;
    int32_t left[MOST_LANES], right[MOST_LANES];
    left_llrs(child, llrs, half);
    visit(walk, first, size / 2, child, signs, left);
    permute(llrs, size, lanes, left);
    for (int i = 0; i < half; i++) child[i] = llrs[half + i] + signs[i] * llrs[i];
    visit(walk, first + size / 2, size / 2, child, signs + half, right);
    permute(signs, size / 2, lanes, right);
    for (int i = 0; i < half; i++) signs[i] *= signs[half + i];
    for (int lane = 0; lane < lanes; lane++) order[lane] = left[right[lane]];
}

/* `tree` has room for 3n rows. Writes each lane's codeword as a row of `words`. */
static void walk_frame(Walk *walk, int n, const float *channel, float *tree, uint8_t *words) {
    const int lanes = walk->lanes;
    float *signs = tree + 2 * n * lanes;
    int32_t order[MOST_LANES];
    for (int i = 0; i < n; i++)
        for (int lane = 0; lane < lanes; lane++) tree[i * lanes + lane] = channel[i];
    memset(walk->metrics, 0, sizeof walk->metrics);
    memset(walk->parities, 0, 8 * lanes * walk->parity_words);
    walk->live = 1, walk->next_parity = 0, walk->unexplored = -1e30;
    visit(walk, 0, n, tree, signs, order);
    for (int lane = 0; lane < lanes; lane++)
        for (int i = 0; i < n; i++) words[lane * n + i] = signs[i * lanes + lane] < 0;
}
