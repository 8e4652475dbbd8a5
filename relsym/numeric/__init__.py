"""The one crossing from SymPy to NumPy and mpmath: formulas, quadrature, roots, error control."""
