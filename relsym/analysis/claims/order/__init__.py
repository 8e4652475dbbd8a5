"""Inequalities: the exact proof, the trial of one point, and the search for a violation."""
