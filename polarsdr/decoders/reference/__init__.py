"""The floating-point engine, in numba."""
