"""Tables, plots, diagrams and LaTeX for single models and results. ``reports`` builds on them."""
