"""What a model is: an immutable tree of nodes, and what each kind of node must state."""
