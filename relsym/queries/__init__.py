"""What can be asked of a model, written against the node protocol alone."""
