"""Fault trees. Each format is read into ``model``, of which ``assembly`` makes a system."""
