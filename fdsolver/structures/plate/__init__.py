"""Rectangular plates."""
