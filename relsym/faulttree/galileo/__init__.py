"""The reader of Galileo files, with Storm's conventions. A new gate starts in ``definitions``."""
