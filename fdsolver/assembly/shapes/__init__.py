"""Shapes cut from the box: whole panels where all edges follow the axes, and a cloud of nodes where they do not."""
