"""A normal form in which equal formulas cancel, reached in bounded work.

A formula becomes a polynomial in atoms. Every step is an identity wherever the formula is defined,
so a form that vanishes is a proof. One that does not vanish shows nothing.
"""
