"""Schemes on a box: collocation, the funicular polygon, and difference splines for an energy."""
