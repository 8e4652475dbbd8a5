"""``Study`` and ``best_designs``, which give the tables of a paper, and full LaTeX documents."""
