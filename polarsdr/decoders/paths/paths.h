/* The path engine's primitives. Long rows of LLRs, one for each path, are vectorised along the row;
   short rows and the list's own arrays, across four paths. So every array has room for three paths
   too many, whose values mean nothing. Sums always run over four lanes, so that they round alike
   on every instruction set. */

#include <math.h>
#include <stddef.h>
#include <stdint.h>

#define INLINE static inline __attribute__((always_inline))
#define JOIN(name, width) name##width
#define EXPAND(name, width) JOIN(name, width)
#define NAMED(name) EXPAND(name, WIDTH)

#if defined(ISA_AVX2) || defined(ISA_AVX512)
#include <immintrin.h>
#define NATIVE_MIN native_min
#define NATIVE_MAX native_max
#define native_min4 _mm_min_ps
#define native_max4 _mm_max_ps
#define native_min8 _mm256_min_ps
#define native_max8 _mm256_max_ps
#define native_min16 _mm512_min_ps
#define native_max16 _mm512_max_ps
#elif defined(ISA_NEON)
#include <arm_neon.h>
#define NATIVE_MIN native_min
#define NATIVE_MAX native_max
#define native_min4(a, b) vminq_f32((float32x4_t)(a), (float32x4_t)(b))
#define native_max4(a, b) vmaxq_f32((float32x4_t)(a), (float32x4_t)(b))
#endif

static const int32_t BIT_WEIGHTS[16] = {1,   2,   4,    8,    16,   32,   64,    128,
                                        256, 512, 1024, 2048, 4096, 8192, 16384, 32768};

#define WIDTH 4
#include "paths_math.h"
#if defined(ISA_AVX2) || defined(ISA_AVX512)
#define WIDTH 8
#include "paths_math.h"
#define AT_8(name) name##8
#else
#define AT_8(name) name##4
#endif
#ifdef ISA_AVX512
#define WIDTH 16
#include "paths_math.h"
#define AT_16(name) name##16
#else
#define AT_16(name) AT_8(name)
#endif

INLINE uint32_t float_bits(float x) { return (union { float f; uint32_t u; }){.f = x}.u; }
INLINE float bits_float(uint32_t x) { return (union { uint32_t u; float f; }){.u = x}.f; }

/* One bit for each true lane of a comparison. */
INLINE uint64_t lane_bits(ints4 mask) {
#if defined(ISA_AVX2) || defined(ISA_AVX512)
    return (unsigned)_mm_movemask_ps((__m128)mask);
#elif defined(ISA_NEON)
    return vaddvq_u32((uint32x4_t)(mask & *(const ints4 *)BIT_WEIGHTS));
#else
    mask &= *(const ints4 *)BIT_WEIGHTS;
    return mask[0] | mask[1] | mask[2] | mask[3];
#endif
}

INLINE floats4 load4(const float *at) { return *(const floats4 *)at; }
INLINE void store4(float *at, floats4 x) { *(floats4 *)at = x; }
INLINE floats4 evens(floats4 a, floats4 b) { return (floats4){a[0], a[2], b[0], b[2]}; }
INLINE floats4 odds(floats4 a, floats4 b) { return (floats4){a[1], a[3], b[1], b[3]}; }
INLINE floats4 fronts(floats4 a, floats4 b) { return (floats4){a[0], a[1], b[0], b[1]}; }
INLINE floats4 backs(floats4 a, floats4 b) { return (floats4){a[2], a[3], b[2], b[3]}; }

INLINE floats4 choose4(ints4 mask, floats4 a, floats4 b) {
    return (floats4)(((ints4)a & mask) | ((ints4)b & ~mask));
}

INLINE float least_lane(floats4 x) {
    x = lower4(x, (floats4){x[2], x[3], x[0], x[1]});
    return lower4(x, (floats4){x[1], x[0], x[3], x[2]})[0];
}

#include "paths_list.h"
#include "paths_rows.h"
