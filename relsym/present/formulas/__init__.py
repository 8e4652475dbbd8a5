"""Formulas and derivations in LaTeX."""
