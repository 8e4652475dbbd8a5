"""Refute a claim: choose exact points, and evaluate both sides there with bounds on the errors.

``equations`` runs the search and ``inequalities`` extends it, on ``points``, ``trials`` and
``values``. ``designs`` serves ``compare``, and evaluates models in place of formulas.
"""
