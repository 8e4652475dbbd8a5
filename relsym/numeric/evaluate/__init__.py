"""SymPy expressions as numbers, each with a bound on its rounding error."""
