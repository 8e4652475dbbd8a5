"""Repair and dependence: state processes, and the systems whose units affect one another."""
