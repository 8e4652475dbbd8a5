"""The one crossing from SymPy to NumPy and mpmath: evaluation, quadrature, roots, error control."""
