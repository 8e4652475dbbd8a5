"""Integrals of functions that are not negative, each to a relative error."""
