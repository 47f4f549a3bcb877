"""The instruction sets, fastest first. The build reads this too, so it imports nothing."""

_AVX2 = ("avx2", "fma", "bmi", "bmi2", "popcnt")
# What each needs of an x86 CPU, by the compilers' names.
X86_FEATURES = {"avx512": (*_AVX2, "avx512f", "avx512bw", "avx512dq", "avx512vl"), "avx2": _AVX2}
ALL_ISAS = (*X86_FEATURES, "neon", "portable")
