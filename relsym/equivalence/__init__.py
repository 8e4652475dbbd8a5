"""Reliability equivalence factors, and the allocation of redundancy within a budget."""
