"""Solvers for continuous-time Markov chains (``chain``), which the package ``repair`` generates.

``solution`` is the entry for formulas, and ``kernel`` for numbers.
"""
