"""Infinite ends: the domain is cut off ever farther out, until that no longer matters."""
