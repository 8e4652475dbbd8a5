"""``Lifetime``, and all that it answers: formulas, numbers, samples, importances and cut sets.

The public methods are in ``base``, ``formula_methods`` and ``numeric_methods``. The other modules
do the work, and know a model only through ``core.node``.
"""
