"""The grids that the loop runs through: fixed ones, panels on a box, patches on a shape, and harmonics."""
