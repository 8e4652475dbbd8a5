"""Proofs for every size, of formulas with sums, products and integer powers of symbolic length.

Each method turns "this formula is 0" into smaller statements of the same kind, and the normal form
settles the last of them. A range that runs backwards counts against the total, as in SymPy.
"""
