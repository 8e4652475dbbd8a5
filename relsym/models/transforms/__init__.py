"""Lifetimes made from one other, as a reduction makes them."""
