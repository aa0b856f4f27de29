"""Difference weights, and the matrices that they make along one axis."""
