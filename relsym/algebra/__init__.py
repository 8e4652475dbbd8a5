"""Exact algebra: exponential polynomials and Boolean functions. Nothing of reliability."""
