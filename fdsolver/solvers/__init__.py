"""Linear, nonlinear and eigenvalue solvers. They see only discrete systems."""
