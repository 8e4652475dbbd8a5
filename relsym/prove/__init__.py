"""The prover: ``check`` for equations and inequalities, and ``compare`` for stochastic orders.

A proof is exact. Where none is found, ``counterexamples`` tries the claim at points. A *gap* is the
difference of the sides of a relation, and a *size* is a symbol that counts parts or terms.
"""
