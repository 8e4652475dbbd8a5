"""Roots, and the fractiles and equivalence factors that are found as roots."""
