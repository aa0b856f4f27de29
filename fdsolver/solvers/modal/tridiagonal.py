"""An axis that is not diagonalized: its tridiagonal system is solved for all modes of the other axis at once."""

from __future__ import annotations

import numpy as np

from fdsolver.support.arrays import Array, Matrix

_LEAST_PIVOT = 1e-6  # over its diagonal entry; a smaller one is unsafe in an elimination that exchanges no rows


class Sweep:
    """Takes the place of `Modes` in a preconditioner, where a product with the modal matrix would cost more."""

    kind, weights = "sweep", 1.0

    def __init__(self, stiffness: Matrix, axis: int) -> None:
        self.stiffness, self.axis = stiffness, axis

    @staticmethod
    def suits(stiffness: Matrix) -> bool:
        """Whether a matrix is tridiagonal with neighbors that oppose the center, as a diffusion's is."""
        below, center, above = (stiffness.diagonal(k) for k in (-1, 0, 1))
        opposed = np.all(np.sign(below) == -np.sign(center[1:])) and np.all(np.sign(above) == -np.sign(center[:-1]))
        return bool(opposed and (stiffness != 0).sum() == 3 * len(center) - 2)

    def forward(self, values: Array, axis: int) -> Array:
        return values

    backward = forward

    def project(self, matrix: Matrix) -> tuple[Array, bool]:
        return np.zeros(1), False

    def factor(self, shifts: Array) -> None:
        """Eliminate, with the other axis's eigenvalues added to the diagonal. Raises LinAlgError if that is unsafe."""
        self._below, center, self._above = (self.stiffness.diagonal(k) for k in (-1, 0, 1))
        pivots = center[:, None] + shifts.ravel()
        for k, coupling in enumerate(self._below * self._above):
            pivots[k + 1] -= coupling / pivots[k]
        if not np.all(pivots.real / center[:, None] > _LEAST_PIVOT):
            raise np.linalg.LinAlgError("the operator is not definite")
        self._inverse = 1 / pivots

    def solve(self, values: Array) -> Array:
        """Solve for the loads of all modes. The input may be overwritten."""
        rows = np.ascontiguousarray(values.swapaxes(0, self.axis), np.result_type(values, self._inverse))
        for k, inverse in enumerate(self._inverse):
            if k:
                rows[k] -= self._below[k - 1] * rows[k - 1]
            rows[k] *= inverse
        for k in reversed(range(len(rows) - 1)):
            rows[k] -= self._above[k] * self._inverse[k] * rows[k + 1]
        return rows.swapaxes(0, self.axis)
