"""The model as an immutable tree of nodes, and the protocol that each kind of node implements."""
