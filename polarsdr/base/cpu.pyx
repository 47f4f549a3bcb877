"""Which instruction sets this CPU supports, and which this install has kernels for."""

cdef extern from *:  # the build defines these
    const bint HAS_AVX512, HAS_AVX2, HAS_NEON
    const char *BUILT_ISAS

BUILT = BUILT_ISAS.decode().split()


def supported():
    """Return the instruction sets of this CPU, fastest first."""
    features = {"avx512": HAS_AVX512, "avx2": HAS_AVX2, "neon": HAS_NEON, "portable": True}
    return [name for name, present in features.items() if present]
