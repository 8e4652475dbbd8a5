"""Kernels: the distribution functions of a lifetime as numbers, in floats and in mpmath."""
