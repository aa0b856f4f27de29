"""LU factorization: LAPACK for small or full matrices, dissection for panels, SuperLU for the rest."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.linalg import lapack

from fdsolver.assembly.matrices import assemble_dense, assemble_sparse
from fdsolver.assembly.operator import Layout, Operator
from fdsolver.solvers.direct.dissection import Dissection
from fdsolver.support import limits
from fdsolver.support.arrays import Array, Matrix


def separator(layout: Layout) -> float:
    """About how many unknowns cut the grid in two. The work of LU grows as its cube."""
    shape = layout.shapes[0]
    if len(shape) == 1:
        return float(min(layout.size, layout.reach * len(layout.shapes)))
    if layout.tiles is None:
        return layout.size * min(1.0, layout.reach / max(shape))
    tile, joint = 0.0, 0.0
    for marks in layout.tiles:
        counts = [np.bincount(mark + 1) for mark in marks]
        tile += math.prod(int(count[1::2].max()) for count in counts)
        joint += math.prod(map(len, marks)) * max(count[::2].max() / count.sum() for count in counts)
    return max(tile, 2 * joint)


def is_dense(layout: Layout) -> bool:
    """Whether the matrix is so small or so full that sparsity would not pay."""
    return layout.size <= 500 or (layout.size <= 8000 and separator(layout) > 0.6 * layout.size)


def memory(layout: Layout) -> float:
    """An estimate of the factors' size, in bytes."""
    if layout.tiles is not None and len(layout.shapes[0]) > 1:
        return 40.0 * layout.size * min(separator(layout), 0.4 * layout.size)
    return min(16.0 * layout.size**2, 12.0 * (40 * separator(layout) ** 2 + 60 * layout.size))


class DirectInverse:
    """The factors of an operator whose rows and columns are first scaled, so that units do not matter.

    With ``careful``, SuperLU pivots fully, at the price of more fill. Raises LinAlgError at a zero pivot.
    """

    def __init__(self, operator: Operator, careful: bool = False) -> None:
        layout = operator.layout
        limits.check_memory(memory(layout), "the direct solver")
        self.is_dense = is_dense(layout)
        matrix: Matrix = assemble_dense(operator) if self.is_dense else assemble_sparse(operator)
        self._rows, self._columns = _equilibrate(matrix, layout)
        if self.is_dense:  # the transpose is in Fortran's order, so LAPACK needs no copy
            self._factors, self._pivots, status = lapack.dgetrf(matrix.T, overwrite_a=True)
            if status:
                raise np.linalg.LinAlgError("zero pivot")
            return
        if layout.tiles is not None and len(layout.shapes[0]) > 1 and not careful:
            self._factors = Dissection(matrix, layout)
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
    counts: Any = None if is_dense else np.diff(matrix.indptr)

    def peaks(axis: int) -> Array:
        if is_dense:
            found = np.abs(matrix).max(axis=axis)
        elif axis == 0:
            found = np.zeros(size)
            np.maximum.at(found, matrix.indices, np.abs(matrix.data))
        else:
            found = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1]) if counts.all() else counts
        if not found.all():
            raise np.linalg.LinAlgError("an empty row or column")
        return np.asarray(found)

    def scale(rows: Array, columns: Any) -> None:
        if is_dense:
            matrix[...] *= rows[:, None] if columns is None else rows[:, None] * columns
        else:
            matrix.data *= np.repeat(rows, counts) * (1.0 if columns is None else columns[matrix.indices])

    rows, columns = np.ones(size), np.ones(size)
    if layout.variational:  # the symmetric scaling to a unit diagonal
        diagonal = np.abs(matrix.diagonal())
        columns = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
        rows = columns.copy()
        scale(rows, columns)
    for _ in range(0 if len(layout.shapes) == 1 else 1 if layout.variational else 3):
        by_row, by_column = peaks(1) ** -0.5, peaks(0) ** -0.5
        scale(by_row, by_column)
        rows, columns = rows * by_row, columns * by_column
    by_row = 1 / peaks(1)
    scale(by_row, None)
    return rows * by_row, columns
