"""Sums and products over a symbolic range, and powers with a symbolic whole exponent."""
