"""Numerical evaluation: the one crossing from SymPy to NumPy, mpmath and Arb.

``evaluation`` gives formulas a value with an error bound, ``kernels`` does so for lifetimes, and
``tails`` extends those past the range of floats. Beside them lie quadrature and root finding.
"""
