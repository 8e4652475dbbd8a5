"""The reader of the Open-PSA Model Exchange Format, version 2.0."""
