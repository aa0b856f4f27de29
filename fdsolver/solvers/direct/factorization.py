"""LU factorization: LAPACK for small or full matrices, dissection for panels, SuperLU for the rest."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from fdsolver.assembly.matrices import assemble_dense, assemble_sparse
from fdsolver.assembly.operator import Layout, Operator
from fdsolver.solvers.direct.dense import DenseLU
from fdsolver.solvers.direct.dissection import Dissection
from fdsolver.support import limits
from fdsolver.support.arrays import Array, Matrix

_ALWAYS_DENSE = 500  # unknowns below which the bookkeeping of a sparse solver costs more than the zeros do
_NEVER_DENSE = 8000  # unknowns beyond which a full matrix takes more than half a gigabyte
_FULL = 0.6  # a separator with this share of the unknowns leaves no zeros worth skipping
_PIVOT_THRESHOLD = 1e-6  # a diagonal entry this large stays the pivot, which keeps the fill low
_BALANCING_PASSES = 3  # of Ruiz's scaling; each takes the square root of the imbalance between fields


def separator(layout: Layout) -> float:
    """About how many unknowns cut the grid in two. The work of LU grows as its cube."""
    shape = layout.shapes[0]
    if len(shape) == 1:
        return float(min(layout.size, layout.reach * len(layout.shapes)))
    if layout.tiles is None:
        return layout.size * min(1.0, layout.reach / max(shape))
    tile, joint = 0.0, 0.0
    for marks in layout.tiles:
        counts = [np.bincount(mark + 1) for mark in marks]  # along each axis: the seam, then panels and joints in turn
        tile += math.prod(int(count[1::2].max()) for count in counts)
        joint += math.prod(map(len, marks)) * max(count[::2].max() / count.sum() for count in counts)
    return max(tile, 2 * joint)


def is_dense(layout: Layout) -> bool:
    """Whether the matrix is so small or so full that sparsity would not pay."""
    if layout.size <= _ALWAYS_DENSE:
        return True
    return layout.size <= _NEVER_DENSE and separator(layout) > _FULL * layout.size


def memory(layout: Layout) -> float:
    """An estimate of the factors' size, in bytes."""
    if layout.tiles is not None and len(layout.shapes[0]) > 1:
        return 40.0 * layout.size * min(separator(layout), 0.4 * layout.size)
    return min(16.0 * layout.size**2, 12.0 * (40 * separator(layout) ** 2 + 60 * layout.size))


class DirectInverse:
    """The factors of an operator whose rows and columns are first scaled, so that units do not matter.

    With ``careful``, SuperLU pivots fully, at the price of more fill. Raises LinAlgError at a zero pivot.
    """

    single, spread = False, math.inf  # see `Inverse`

    def __init__(self, operator: Operator, careful: bool = False) -> None:
        layout = operator.layout
        limits.check_memory(memory(layout), "the direct solver")
        self.is_dense = is_dense(layout)
        matrix: Matrix = assemble_dense(operator) if self.is_dense else assemble_sparse(operator)
        self._rows, self._columns = _equilibrate(matrix, layout)
        self._solve: Callable[[Array], Array]
        if self.is_dense:  # the transpose is in Fortran's order, so LAPACK needs no copy
            self._solve = partial(DenseLU(matrix.T, overwrite=True).solve, transposed=True)
        elif layout.tiles is not None and len(layout.shapes[0]) > 1 and not careful:
            self._solve = Dissection(matrix, layout).solve
        else:
            self._solve = _sparse_solver(matrix, careful)

    def __call__(self, rhs: Array) -> Array:
        """Solve for a vector, or for each column of a matrix."""
        result = self._solve((rhs.T * self._rows).T)
        return np.asarray((result.T * self._columns).T)


def _sparse_solver(matrix: Matrix, careful: bool) -> Callable[[Array], Array]:
    """SuperLU's solve. It only reads the factors, so threads may share it."""
    from scipy.sparse.linalg import splu

    try:
        if careful:
            factors = splu(matrix.tocsc())
        else:
            factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", _PIVOT_THRESHOLD, options={"SymmetricMode": True})
    except RuntimeError as error:
        if "alloc" in str(error).lower():  # SuperLU has one type of error, and this one is no singular matrix
            raise MemoryError from error
        raise np.linalg.LinAlgError(str(error)) from error
    solve: Callable[[Array], Array] = factors.solve
    return solve


def _equilibrate(matrix: Matrix, layout: Layout) -> tuple[Array, Array]:
    """Scale a matrix in place, and return the factors of its rows and columns."""
    rows, columns = np.ones(layout.size), np.ones(layout.size)
    if layout.variational:  # the symmetric scaling to a unit diagonal
        diagonal = np.abs(matrix.diagonal())
        rows = columns = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
        _scale(matrix, rows, columns)
    if len(layout.shapes) > 1:
        for _ in range(1 if layout.variational else _BALANCING_PASSES):
            by_row, by_column = _peaks(matrix, 1) ** -0.5, _peaks(matrix, 0) ** -0.5
            _scale(matrix, by_row, by_column)
            rows, columns = rows * by_row, columns * by_column
    by_row = 1 / _peaks(matrix, 1)
    _scale(matrix, by_row)
    return rows * by_row, columns


def _peaks(matrix: Matrix, axis: int) -> Array:
    """The largest magnitude in each column (axis 0) or row (axis 1)."""
    if isinstance(matrix, np.ndarray):
        peaks = np.abs(matrix).max(axis=axis)
    else:
        peaks = np.zeros(matrix.shape[0])
        if axis == 0:
            np.maximum.at(peaks, matrix.indices, np.abs(matrix.data))
        elif np.diff(matrix.indptr).all():
            peaks = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1])
    if not peaks.all():
        raise np.linalg.LinAlgError("an empty row or column")
    return np.asarray(peaks)


def _scale(matrix: Matrix, rows: Array, columns: Array | None = None) -> None:
    if isinstance(matrix, np.ndarray):
        matrix *= rows[:, None] if columns is None else rows[:, None] * columns
    else:
        factors = np.repeat(rows, np.diff(matrix.indptr))
        matrix.data *= factors if columns is None else factors * columns[matrix.indices]
