"""What a node of a model is, and what each kind of node must state."""
