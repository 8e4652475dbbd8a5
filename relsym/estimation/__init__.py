"""From life data to estimates of a model's symbols, and from their uncertainty to any answer."""
