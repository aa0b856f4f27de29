"""Double-layer lattices as plates, after Kollar's simplified continuum method."""

from fdsolver.structures.frame.lattice import Lattice, change_poisson, double_layer
from fdsolver.structures.frame.layers import Layer, hexagons, squares, triangles, turned_squares

__all__ = ["Lattice", "Layer", "change_poisson", "double_layer", "hexagons", "squares", "triangles", "turned_squares"]
