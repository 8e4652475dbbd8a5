"""SymPy expressions as numbers, each with a bound on its rounding error.

``formula`` is the entry. It tries floats, then double-double numbers, and then ball arithmetic.
"""
