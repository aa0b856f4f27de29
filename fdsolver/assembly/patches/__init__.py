"""Plane shapes on block-structured grids of curved patches."""
