/* The second and fourth moments of a frame's finite samples. */
#include <math.h>
#include <stddef.h>

typedef struct { double count, second, fourth; } Moments;

/* Separate partial sums vectorise without reordering, so all instruction sets agree. */
enum { PARTIAL_SUMS = 16 };

static inline Moments sum_powers(const float *restrict samples, ptrdiff_t n) {
    double second[PARTIAL_SUMS] = {0}, fourth[PARTIAL_SUMS] = {0};
    ptrdiff_t start = 0;
    for (; start + PARTIAL_SUMS <= n; start += PARTIAL_SUMS)
        for (int i = 0; i < PARTIAL_SUMS; i++) {
            double power = (double)samples[start + i] * samples[start + i];
            second[i] += power;
            fourth[i] += power * power;
        }
    Moments sums = {(double)n, 0, 0};
    for (int i = 0; i < PARTIAL_SUMS; i++) {
        sums.second += second[i];
        sums.fourth += fourth[i];
    }
    if (!isfinite(sums.fourth)) { /* rare: start again, and leave those samples out */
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
