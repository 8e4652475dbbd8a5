"""Boolean functions: from circuits of gates to binary decision diagrams (BDDs) and minimal sets."""
