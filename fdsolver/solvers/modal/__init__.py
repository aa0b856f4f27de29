"""The modal solver, which diagonalizes the difference matrix of each axis."""
