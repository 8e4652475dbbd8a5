"""Exact algebra in bounded work: exponential polynomials, integrals, sums, limits and equations.

It knows nothing of reliability.
"""
