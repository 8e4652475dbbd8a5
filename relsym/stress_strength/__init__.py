"""Stress-strength interference: the probability that a strength exceeds a stress.

``interference`` has the public model, and ``distributions`` the loads that may be negative.
"""
