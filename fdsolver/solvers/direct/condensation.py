"""Static condensation: the direct solver for a system on patches.

The unknowns that belong to one patch alone are eliminated in one batched dense step. What remains is the Schur
complement on the joints and the unknown numbers, which is sparse and a few times smaller.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fdsolver.assembly.maps import Product
from fdsolver.assembly.operator import Layout, Operator
from fdsolver.assembly.patches.products import PatchProduct, patch_matrices
from fdsolver.support import limits
from fdsolver.support.arrays import Array, Coefficient, Matrix

_BATCH = 500_000  # entries of the patches' matrices that are worked on at once, so that they stay in the cache
_PIVOT_THRESHOLD = 1e-3  # a diagonal entry is taken as the pivot unless it is smaller than this share of its column

_Terms = dict[tuple[int, int], list[tuple[PatchProduct, Coefficient, PatchProduct]]]


class _Entries(NamedTuple):
    """Entries of a matrix, which may repeat."""

    rows: Array
    columns: Array
    values: Array

    def where(self, chosen: Array) -> _Entries:
        return _Entries(self.rows[chosen], self.columns[chosen], self.values[chosen])


def _split(operator: Operator) -> tuple[_Terms, _Entries]:
    """The terms that are integrals over all patches, by their two fields; and the entries of all others."""
    layout, batched = operator.layout, _Terms()
    parts = [_Entries(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
    for rows in operator.rows:
        for term in rows.terms:
            if isinstance(rows.test, PatchProduct) and isinstance(term.trial, PatchProduct):
                batched.setdefault((rows.field, term.column), []).append((rows.test, term.coefficient, term.trial))
            else:
                shape = (layout.shapes[rows.field][0], layout.shapes[term.column][0])
                i, j, values = _entries(rows.test, term.coefficient, term.trial, shape)
                parts.append(_Entries(i + layout.starts[rows.field], j + layout.starts[term.column], values))
    return batched, _Entries(*map(np.concatenate, zip(*parts)))


def _entries(test: Product, coefficient: Coefficient, trial: Product, shape: tuple[int, int]) -> _Entries:
    if 1 in shape:  # the row or the column of an unknown number
        narrow, wide = (test, trial) if shape[0] == 1 else (trial, test)
        values = np.zeros(max(shape))
        wide.scatter(coefficient * narrow.gather(np.ones(1)), values)
        return _Entries(np.arange(len(values)) % shape[0], np.arange(len(values)) % shape[1], values)
    (left,), (right,) = test.maps, trial.maps
    if left.index is not None and right.index is not None:
        return _Entries(left.index, right.index, np.broadcast_to(coefficient, left.index.shape))
    scaled = sparse.csr_array(right.matrix, copy=True)
    scaled.data *= np.repeat(np.broadcast_to(coefficient, test.shape), np.diff(scaled.indptr))
    product = (sparse.csr_array(left.transposed) @ scaled).tocoo()
    return _Entries(product.row, product.col, product.data)


class _Table:
    """The unknowns of each patch in the order of its matrix: its own ones, those that it shares, and all numbers."""

    def __init__(self, layout: Layout) -> None:
        assert layout.patches is not None
        own = [start + index[:, :count] for start, (index, count) in zip(layout.starts, layout.patches)]
        shared = [start + index[:, count:] for start, (index, count) in zip(layout.starts, layout.patches)]
        numbers = np.tile(layout.starts[len(own) : -1], (len(own[0]), 1)).astype(int)
        self.own, self.shared = np.hstack(own), np.hstack([*shared, numbers])
        ends = np.cumsum([0, *(part.shape[1] for part in (*own, *shared))]).tolist()
        # For each field: where its own and its shared unknowns stand in its list, and where in the patch's matrix.
        self.spans = [
            [(slice(0, count), slice(*ends[k : k + 2])), (slice(count, None), slice(*ends[len(own) + k :][:2]))]
            for k, (_, count) in enumerate(layout.patches)
        ]
        self.size, self.width = layout.size, self.own.shape[1] + self.shared.shape[1]
        self.owners = np.full(layout.size, -1)
        self.owners[self.own] = np.arange(len(self.own))[:, None]
        self.joints = np.flatnonzero(self.owners < 0)
        self.ranks = np.cumsum(self.owners < 0) - 1

    def localized(self, entries: _Entries) -> tuple[Array, _Entries]:
        """The patch and the place in its matrix of entries that touch an unknown of one patch alone."""
        patch = np.maximum(self.owners[entries.rows], self.owners[entries.columns])
        if not len(patch):
            return patch, entries
        keys = (np.c_[self.own, self.shared] + self.size * np.arange(len(self.own))[:, None]).ravel()
        order, wanted = np.argsort(keys), np.stack([entries.rows, entries.columns]) + self.size * patch
        found = order[np.searchsorted(keys, wanted, sorter=order) % len(keys)]
        if (keys[found] != wanted).any():
            raise np.linalg.LinAlgError("a row reaches into two patches")
        return patch, _Entries(found[0] % self.width, found[1] % self.width, entries.values)


class Condensation:
    """The inverse of an operator on patches. Raises LinAlgError at a zero pivot, or if the patches do not separate."""

    single, spread, is_dense = False, math.inf, False  # see `Inverse`

    def __init__(self, operator: Operator) -> None:
        self._table = table = _Table(operator.layout)
        (count, own), shared = table.own.shape, table.shared.shape[1]
        limits.check_memory(8.0 * count * (table.width**2 + 16 * shared**2), "the direct solver")
        batched, entries = _split(operator)
        on_joints = (table.owners[entries.rows] < 0) & (table.owners[entries.columns] < 0)
        patch, local = table.localized(entries.where(~on_joints))
        self._inverses, self._responses = np.empty((count, own, own)), np.empty((count, own, shared))
        self._couplings, complements = np.empty((count, shared, own)), np.empty((count, shared, shared))
        step = max(1, _BATCH // table.width**2)
        for start in range(0, count, step):
            part = slice(start, min(start + step, count))
            matrices = self._matrices(batched, part)
            here = (patch >= part.start) & (patch < part.stop)
            np.add.at(matrices, (patch[here] - start, local.rows[here], local.columns[here]), local.values[here])
            self._inverses[part] = np.linalg.inv(matrices[:, :own, :own])
            self._couplings[part] = matrices[:, own:, :own]
            np.matmul(self._inverses[part], matrices[:, :own, own:], out=self._responses[part])
            complements[part] = matrices[:, own:, own:] - self._couplings[part] @ self._responses[part]
        self._shared = ranks = table.ranks[table.shared]
        rest, filled = entries.where(on_joints), complements != 0
        rows = np.r_[np.broadcast_to(ranks[:, :, None], filled.shape)[filled], table.ranks[rest.rows]]
        columns = np.r_[np.broadcast_to(ranks[:, None, :], filled.shape)[filled], table.ranks[rest.columns]]
        shape = (len(table.joints),) * 2
        self._solve_joints = _factor(
            sparse.csr_array((np.r_[complements[filled], rest.values], (rows, columns)), shape)
        )

    def _matrices(self, batched: _Terms, part: slice) -> Array:
        table = self._table
        if len(table.spans) == 1 and batched and table.width == table.spans[0][1][1].stop:
            return patch_matrices(batched[0, 0], part)
        matrices = np.zeros((part.stop - part.start, table.width, table.width))
        for (field, column), terms in batched.items():
            block = patch_matrices(terms, part)
            for rows, to_rows in table.spans[field]:
                for columns, to_columns in table.spans[column]:
                    matrices[:, to_rows, to_columns] = block[:, rows, columns]
        return matrices

    def __call__(self, rhs: Array) -> Array:
        """Solve for a vector, or for each column of a matrix."""
        table, loads = self._table, rhs.reshape(len(rhs), -1)
        inner = self._inverses @ loads[table.own]
        passed = (self._couplings @ inner).reshape(-1, loads.shape[1])
        on_joints = loads[table.joints]
        for k in range(loads.shape[1]):
            on_joints[:, k] -= np.bincount(self._shared.ravel(), passed[:, k], len(on_joints))
        result = np.empty(loads.shape)
        result[table.joints] = on_joints = self._solve_joints(on_joints)
        result[table.own] = inner - self._responses @ on_joints[self._shared]
        return result.reshape(rhs.shape)


def _factor(matrix: Matrix) -> Callable[[Array], Array]:
    """A solver for a CSR matrix, whose rows and columns are first scaled so that units do not matter."""
    from scipy.sparse.linalg import splu

    counts = np.diff(matrix.indptr)
    if not counts.all() or not np.isfinite(matrix.data).all():
        raise np.linalg.LinAlgError("an empty row, or one that is not finite")
    diagonal = np.abs(matrix.diagonal())
    columns = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
    matrix.data *= columns[matrix.indices]
    rows = 1 / np.maximum(np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1]), 1e-300)
    matrix.data *= np.repeat(rows, counts)
    try:  # a CSR matrix is the CSC matrix of its transpose, whose columns are then scaled to one
        factors = splu(
            matrix.T, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=_PIVOT_THRESHOLD, options={"SymmetricMode": True}
        )
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from error
    return lambda loads: np.asarray(factors.solve(loads * rows[:, None], trans="T") * columns[:, None])
