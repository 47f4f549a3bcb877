"""Cython kernels, each built once per instruction set."""
