"""LU factorization: LAPACK for small or full matrices, SuperLU for the rest."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg import lapack

from fdsolver import limits
from fdsolver.arrays import Array, Matrix
from fdsolver.assembly.matrices import assemble_dense
from fdsolver.assembly.operator import Layout, Operator


def separator(layout: Layout) -> float:
    """About how many unknowns cut the grid in two. The work of LU grows as its cube."""
    shape = layout.shapes[0]
    if len(shape) == 1:
        return float(min(layout.size, layout.reach * len(layout.shapes)))
    return layout.size * min(1.0, layout.reach / max(shape))


def memory(layout: Layout) -> float:
    """An estimate of the factors' size, in bytes."""
    return min(16.0 * layout.size**2, 12.0 * (40 * separator(layout) ** 2 + 60 * layout.size))


class DirectInverse:
    """The factors of an operator whose rows and columns are first scaled, so that units do not matter.

    With ``careful``, SuperLU pivots fully, at the price of more fill. Raises LinAlgError at a zero pivot.
    """

    def __init__(self, operator: Operator, careful: bool = False) -> None:
        layout = operator.layout
        limits.check_memory(memory(layout), "the direct solver")
        self.is_dense = layout.size <= 500 or (layout.size <= 8000 and separator(layout) > 0.45 * layout.size)
        matrix: Matrix = assemble_dense(operator) if self.is_dense else operator.matrix.copy()
        self._rows, self._columns = _equilibrate(matrix, layout)
        if self.is_dense:  # the transpose is in Fortran's order, so LAPACK needs no copy
            self._factors, self._pivots, status = lapack.dgetrf(matrix.T, overwrite_a=True)
            if status:
                raise np.linalg.LinAlgError("zero pivot")
            return
        from scipy.sparse.linalg import splu

        fast: dict[str, Any] = {
            "permc_spec": "MMD_AT_PLUS_A",
            "diag_pivot_thresh": 1e-6,
            "options": {"SymmetricMode": True},
        }
        try:
            self._factors = splu(matrix.tocsc(), **({} if careful else fast))
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from error

    def __call__(self, rhs: Array) -> Array:
        """Solve for a vector, or for each column of a matrix."""
        scaled = (rhs.T * self._rows).T
        if self.is_dense:
            result = lapack.dgetrs(self._factors, self._pivots, scaled, trans=1, overwrite_b=True)[0]
        else:
            result = self._factors.solve(scaled)
        return np.asarray((result.T * self._columns).T)


def _equilibrate(matrix: Matrix, layout: Layout) -> tuple[Array, Any]:
    """Scale a matrix in place, and return the factors of its rows and columns."""
    is_dense, size = isinstance(matrix, np.ndarray), layout.size
    counts = None if is_dense else np.diff(matrix.indptr)

    def peaks(axis: int) -> Array:
        found = np.abs(matrix).max(axis=axis) if is_dense else abs(matrix).max(axis=axis).toarray().ravel()
        if not found.all():
            raise np.linalg.LinAlgError("an empty row or column")
        return np.asarray(found)

    def scale(rows: Array, columns: Any) -> None:
        if is_dense:
            matrix[...] *= rows[:, None] if columns is None else rows[:, None] * columns
        else:
            matrix.data *= np.repeat(rows, counts) * (1.0 if columns is None else columns[matrix.indices])  # type: ignore[arg-type]

    rows, columns = np.ones(size), np.ones(size)
    if layout.variational:  # the symmetric scaling to a unit diagonal
        diagonal = np.abs(matrix.diagonal())
        columns = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
        rows = columns.copy()
        scale(rows, columns)
    for _ in range(4 if len(layout.shapes) > 1 else 0):
        by_row, by_column = peaks(1) ** -0.5, peaks(0) ** -0.5
        scale(by_row, by_column)
        rows, columns = rows * by_row, columns * by_column
    by_row = 1 / peaks(1)
    scale(by_row, None)
    return rows * by_row, columns
