"""Tails past the range of floats, and what rests on them: logs, hazards and residual lives."""
