"""Solvers for continuous-time Markov chains, exact and numeric. ``repair`` makes the chains."""
