"""Formulas and step-by-step derivations in LaTeX."""
