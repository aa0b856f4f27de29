"""Analytical solutions. They share no code with the finite differences that they check."""
