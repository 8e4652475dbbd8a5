"""Definite integrals in closed form, by changes of variable, integration by parts and a table.

``engine`` is the entry. A new base integral goes in ``table``, a change of variable in ``search``.
"""
