"""Boolean functions: from a circuit of gates to binary decision diagrams, and to minimal sets."""
