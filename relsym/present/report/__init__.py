"""LaTeX documents: any list of items, and a study in the shape of a paper."""
