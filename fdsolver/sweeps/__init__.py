"""Design tables: one problem over a grid of parameter values."""

from fdsolver.sweeps.running import sweep

__all__ = ["sweep"]
