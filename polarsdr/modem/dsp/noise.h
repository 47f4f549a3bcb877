/* Box-Muller in plain arithmetic: it vectorises, and every machine gives the same samples. */
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

static inline uint32_t bits_of(float value) {
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

static inline float float_of(uint32_t bits) {
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

/* x = m·2^e with m within a factor √2 of 1, and ln m = 2·atanh((m − 1)/(m + 1)). */
static inline float logarithm(float x) {
    int32_t exponent = (int32_t)(bits_of(x) - bits_of(0.70710678f)) >> 23;
    float m = float_of(bits_of(x) - ((uint32_t)exponent << 23));
    float t = (m - 1) / (m + 1), s = t * t;
    float series = 2 + s * (2.0f / 3 + s * (2.0f / 5 + s * (2.0f / 7)));
    return (float)exponent * 0.69314718f + t * series;
}

/* From 0 to π/2. */
static inline float sine(float x) {
    float s = x * x;
    float tail = -1.0f / 5040 + s * (1.0f / 362880 - s * (1.0f / 39916800));
    return x + x * s * (-1.0f / 6 + s * (1.0f / 120 + s * tail));
}

/* Each word gives 40 bits to the radius, which thus reaches 7.5σ, 22 to the angle and 2 to signs. */
static inline void add_noise(const uint64_t *restrict words, ptrdiff_t pairs, float sigma,
                             const uint8_t *restrict bits, float *restrict samples) {
    for (ptrdiff_t i = 0; i < pairs; i++) {
        uint32_t high = (uint32_t)(words[i] >> 32), low = (uint32_t)words[i];
        float fine = (float)(int32_t)(words[i] >> 24 & 511) + 0.5f;
        float uniform = (float)(int32_t)(high >> 1) * 0x1p-31f + fine * 0x1p-40f;
        float radius = sigma * sqrtf(2 * fabsf(logarithm(uniform)));
        float angle = ((float)(int32_t)(low >> 2 & 0x3FFFFF) + 0.5f) * (1.57079633f * 0x1p-22f);
        float first = float_of(bits_of(radius * sine(angle)) ^ low << 31);
        float second = float_of(bits_of(radius * sine(1.57079633f - angle)) ^ (low >> 1) << 31);
        samples[i] = first + (float)(1 - 2 * bits[i]);
        samples[pairs + i] = second + (float)(1 - 2 * bits[pairs + i]);
    }
}

enum { STREAMS = 16, RUN_PAIRS = 256 };

/* As add_noise, times `scale`, for any count. Its words come from sixteen SFC64 generators. */
static inline void add_drawn_noise(uint64_t state[4][STREAMS], ptrdiff_t count, float sigma,
                                   float scale, const uint8_t *bits, float *samples) {
    uint64_t words[RUN_PAIRS], s[4][STREAMS];
    uint8_t last_bits[2 * RUN_PAIRS] = {0};
    float run[2 * RUN_PAIRS];
    memcpy(s, state, sizeof s);
    for (; count > 0; count -= 2 * RUN_PAIRS, bits += 2 * RUN_PAIRS, samples += 2 * RUN_PAIRS) {
        for (int first = 0; first < RUN_PAIRS; first += STREAMS)
#pragma GCC unroll 1 /* or GCC unrolls it before it can vectorise it */
            for (int i = 0; i < STREAMS; i++) {
                uint64_t word = words[first + i] = s[0][i] + s[1][i] + s[3][i]++;
                s[0][i] = s[1][i] ^ s[1][i] >> 11;
                s[1][i] = s[2][i] + (s[2][i] << 3);
                s[2][i] = (s[2][i] << 24 | s[2][i] >> 40) + word;
            }
        ptrdiff_t size = count < 2 * RUN_PAIRS ? count : 2 * RUN_PAIRS;
        add_noise(words, RUN_PAIRS, sigma, size < 2 * RUN_PAIRS ? memcpy(last_bits, bits, size) : bits,
                  run);
        for (ptrdiff_t i = 0; i < size; i++) samples[i] = scale * run[i];
    }
}
