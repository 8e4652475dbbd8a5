"""Dynamic fault trees: the parts in which the order of failures matters, as Markov chains."""
