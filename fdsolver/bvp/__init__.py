"""Problems and their solutions: refinement to a tolerance, eigenvalues and paths."""
