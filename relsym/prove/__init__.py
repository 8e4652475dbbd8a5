"""The prover: ``check`` for equations and inequalities, and ``compare`` for stochastic orders.

A proof is exact. Where none is found, ``counterexamples`` tries the claim at points.
"""
