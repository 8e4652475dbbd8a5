"""The normal form of all the proofs, in which equal formulas cancel, reached in bounded work.

``reader`` turns a formula into a polynomial in atoms, called its *form*. Each step is an identity
where the formula is defined, so a form that vanishes is a proof; any other shows nothing.
"""
