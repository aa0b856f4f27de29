"""Finite and infinite sums in formulas, with their errors."""
