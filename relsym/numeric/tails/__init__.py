"""Tails that underflow in floats, in extended range: their logs, hazards and residual lives."""
