"""Refute a claim: choose exact points, and evaluate both sides there with bounds on the errors."""
