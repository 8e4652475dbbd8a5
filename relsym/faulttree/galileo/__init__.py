"""The reader of the Galileo format, with the conventions of the model checker Storm."""
