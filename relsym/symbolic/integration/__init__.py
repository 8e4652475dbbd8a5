"""Definite integrals in closed form, by substitution and a table. ``engine`` is the entry."""
