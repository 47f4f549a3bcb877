/* The second and fourth moments of a frame's finite samples. */
#include <math.h>
#include <stddef.h>

typedef struct { double count, second, fourth; } Moments;

/* Separate partial sums vectorise without reordering, so all instruction sets agree. */
enum { PARTIAL_SUMS = 32, LONGEST_RUN = 32 * PARTIAL_SUMS };

static inline void add_run(Moments *sums, const float *restrict samples, ptrdiff_t n) {
    float second[PARTIAL_SUMS] = {0}, fourth[PARTIAL_SUMS] = {0};
    for (ptrdiff_t start = 0; start < n; start += PARTIAL_SUMS)
        for (int i = 0; i < PARTIAL_SUMS; i++) {
            float power = samples[start + i] * samples[start + i];
            second[i] += power;
            fourth[i] += power * power;
        }
    for (int i = 0; i < 8; i++) {
        sums->second += (second[i] + second[i + 8]) + (second[i + 16] + second[i + 24]);
        sums->fourth += (fourth[i] + fourth[i + 8]) + (fourth[i + 16] + fourth[i + 24]);
    }
}

static inline Moments sum_powers(const float *restrict samples, ptrdiff_t n) {
    Moments sums = {(double)n, 0, 0};
    ptrdiff_t start = 0, whole = n - n % PARTIAL_SUMS;
    while (start < whole) {
        ptrdiff_t run = whole - start < LONGEST_RUN ? whole - start : LONGEST_RUN;
        add_run(&sums, samples + start, run);
        start += run;
    }
    /* Rare: a sample is not finite, or the level is beyond a float's fourth root. Start again. */
    if (!isfinite(sums.fourth) || sums.fourth < 1e-30) {
        sums.second = sums.fourth = 0;
        start = 0;
    }
    for (; start < n; start++) {
        double power = (double)samples[start] * samples[start];
        if (isfinite(power)) {
            sums.second += power;
            sums.fourth += power * power;
        } else {
            sums.count--;
        }
    }
    return sums;
}

static inline void scale_samples(const float *restrict samples, ptrdiff_t n, float factor,
                                 float *restrict scaled) {
    for (ptrdiff_t i = 0; i < n; i++) scaled[i] = samples[i] * factor;
}
