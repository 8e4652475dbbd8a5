"""Tables, plots, diagrams and LaTeX for single models and results."""
