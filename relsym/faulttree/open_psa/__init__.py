"""The reader of the Open-PSA Model Exchange Format (MEF) 2.0. A new gate goes in ``reader``."""
