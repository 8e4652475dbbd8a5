"""Kernels: the distribution functions of a lifetime, in floats and in mpmath."""
