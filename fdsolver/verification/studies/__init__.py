"""Checks of the solver itself on a problem: manufactured solutions, and convergence over a series of grids."""
