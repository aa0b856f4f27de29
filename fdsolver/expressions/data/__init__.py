"""Coefficients that are not formulas: Python functions, arrays and tables."""
