"""Fault trees. A new gate goes in ``open_psa.reader``, or in ``galileo.definitions``."""
