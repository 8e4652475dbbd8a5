"""Stress-strength interference: the probability that a strength exceeds a stress."""
