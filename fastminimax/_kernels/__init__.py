"""Numba kernels. They take arrays, scalars and NamedTuples of those, never Python objects."""
