"""Lifetimes, structures and improvements: the tree that a user builds."""
