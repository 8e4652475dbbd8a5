"""Lifetimes made of several others: coherent structures, standby groups and mixtures."""
