"""Which instruction sets this CPU and operating system support."""

cdef extern from *:
    """
    #if defined(__x86_64__)
    #define HAS(feature) __builtin_cpu_supports(feature)
    #define HAS_AVX2 (HAS("avx2") && HAS("fma") && HAS("bmi") && HAS("bmi2") && HAS("popcnt"))
    #define HAS_AVX512 \
        (HAS_AVX2 && HAS("avx512f") && HAS("avx512bw") && HAS("avx512dq") && HAS("avx512vl"))
    #else
    #define HAS_AVX2 0
    #define HAS_AVX512 0
    #endif
    #if defined(__aarch64__)
    #define HAS_NEON 1
    #else
    #define HAS_NEON 0
    #endif
    """
    const bint HAS_AVX512, HAS_AVX2, HAS_NEON


def supported():
    """Their names, fastest first."""
    features = {"avx512": HAS_AVX512, "avx2": HAS_AVX2, "neon": HAS_NEON, "portable": True}
    return [name for name, present in features.items() if present]
