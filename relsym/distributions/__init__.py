"""Lifetime distributions: a file for each family, and those from a formula, data or SciPy."""
