"""Kernels of systems whose size is a number of any magnitude, or a column of numbers."""
