"""Finding the solution of a nonlinear problem: starts, rounded corners, continuation, and grids that follow kinks."""
