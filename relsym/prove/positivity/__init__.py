"""Exact proofs that a formula is positive, or not negative, in bounded work.

``case_split`` changes the variables until each case is an orthant: every variable ranges over all
positive numbers, or all positive integers. ``search`` then tries the arguments, each of which
reduces the sign of one normal form to the signs of simpler ones. A search that fails shows nothing.
"""
