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
