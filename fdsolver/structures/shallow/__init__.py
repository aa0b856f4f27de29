"""Shallow shells with bending."""
