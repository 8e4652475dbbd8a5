"""LaTeX, tables, plots, diagrams and reports."""
