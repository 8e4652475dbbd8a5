"""Lifetime distributions: a file for each named family, typed formulas, data, and SciPy's."""
