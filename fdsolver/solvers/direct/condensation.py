"""Static condensation: the direct solver for a system on patches.

The unknowns that belong to one patch alone are eliminated in one batched dense step, once for all similar patches. What
remains is the Schur complement on the joints and the unknown numbers, which is sparse and a few times smaller.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import sparse

from fdsolver.assembly.operator import Layout, Operator
from fdsolver.assembly.patches.entries import Entries, Pieces, split
from fdsolver.assembly.patches.products import patch_matrices
from fdsolver.assembly.patches.similarity import similar
from fdsolver.support import limits
from fdsolver.support.arrays import Array, Matrix, irregular

_BATCH = 500_000  # entries of the patches' matrices that are worked on at once, so that they stay in the cache
_PIVOT_THRESHOLD = 1e-3  # a diagonal entry is taken as the pivot unless it is smaller than this share of its column


def _ordered(joints: Array, shared: Array, links: Entries) -> Array:
    """The joints in an order of minimum degree. Unknowns that the same patches share count as one, to save time."""
    marks = np.bincount(shared.ravel(), np.repeat(2 + irregular(len(shared)), shared.shape[1]), joints[-1] + 1)
    in_patch, groups = marks > 0, np.zeros(len(marks), int)
    kinds, groups[in_patch] = np.unique(marks[in_patch], return_inverse=True)
    listed = np.sort(groups[shared], axis=1)
    is_new = np.diff(listed, axis=1, prepend=-1) > 0
    listed = np.take_along_axis(listed, np.argsort(~is_new, axis=1, kind="stable")[:, : is_new.sum(axis=1).max()], 1)
    links, count = links.where(in_patch[links.rows] & in_patch[links.columns]), len(kinds)
    pairs = (listed[:, :, None] * count + listed[:, None, :]).ravel()
    pairs = np.sort(np.concatenate([pairs, groups[links.rows] * count + groups[links.columns]]))
    turns = _minimum_degree(pairs[np.diff(pairs, prepend=-1) > 0].astype(np.int64).tobytes(), count)
    return np.asarray(joints[np.argsort(np.where(in_patch, turns[groups], count)[joints], kind="stable")])


@lru_cache(maxsize=1)  # a layout keeps its graph as its degree rises, and through Newton's method
def _minimum_degree(pairs: bytes, count: int) -> Array:
    """The turn of each node of a graph, whose edges are given as row x count + column. SuperLU finds it."""
    from scipy.sparse.linalg import splu

    rows, columns = np.divmod(np.frombuffer(pairs, np.int64), count)
    graph = sparse.csc_array((1.0 + count * (rows == columns), columns, np.searchsorted(rows, np.arange(count + 1))))
    return np.array(splu(graph, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True}).perm_c)


class _Table:
    """The unknowns of each patch in the order of its matrix.

    Those are its own ones, those that it shares, and the numbers that act within any patch. ``joints`` lists all but
    the own ones, in the order in which they are eliminated.
    """

    def __init__(self, layout: Layout, entries: Entries) -> None:
        assert layout.patches is not None
        own = [start + index[:, :count] for start, (index, count) in zip(layout.starts, layout.patches)]
        shared = [start + index[:, count:] for start, (index, count) in zip(layout.starts, layout.patches)]
        self.own, self.size, self.owners = np.hstack(own), layout.size, np.full(layout.size, -1)
        self.owners[self.own] = np.arange(len(self.own))[:, None]
        self.is_local = (self.owners[entries.rows] >= 0) | (self.owners[entries.columns] >= 0)
        partners = np.maximum(entries.rows, entries.columns)[self.is_local]
        numbers = np.unique(partners[partners >= layout.starts[len(own)]])
        self.shared = np.hstack([*shared, np.tile(numbers, (len(self.own), 1))])
        ends = np.cumsum([0, *(part.shape[1] for part in (*own, *shared))]).tolist()
        # For each field: where its own and its shared unknowns stand in its list, and where in the patch's matrix.
        self.spans = [
            [(slice(0, count), slice(*ends[k : k + 2])), (slice(count, None), slice(*ends[len(own) + k :][:2]))]
            for k, (_, count) in enumerate(layout.patches)
        ]
        self.width = self.own.shape[1] + self.shared.shape[1]
        self.joints = _ordered(np.flatnonzero(self.owners < 0), np.hstack(shared), entries.where(~self.is_local))
        self.ranks = np.zeros(layout.size, np.int32)
        self.ranks[self.joints] = np.arange(len(self.joints))

    def localized(self, entries: Entries) -> tuple[Array, Entries]:
        """The patch and the place in its matrix of entries that touch an unknown of one patch alone."""
        patch = np.maximum(self.owners[entries.rows], self.owners[entries.columns])
        if not len(patch):
            return patch, entries
        keys = (np.c_[self.own, self.shared] + self.size * np.arange(len(self.own))[:, None]).ravel()
        order, wanted = np.argsort(keys), np.stack([entries.rows, entries.columns]) + self.size * patch
        found = order[np.searchsorted(keys, wanted, sorter=order) % len(keys)]
        if (keys[found] != wanted).any():
            raise np.linalg.LinAlgError("a row reaches into two patches")
        return patch, Entries(found[0] % self.width, found[1] % self.width, entries.values)


class Condensation:
    """The inverse of an operator on patches. Raises LinAlgError at a zero pivot, or if the patches do not separate."""

    single, spread, is_dense = False, math.inf, False  # see `Inverse`

    def __init__(self, operator: Operator) -> None:
        pieces, entries = split(operator)
        self._table = table = _Table(operator.layout, entries)
        (count, own), shared = table.own.shape, table.shared.shape[1]
        limits.check_memory(8.0 * count * (table.width**2 + 16 * shared**2), "the direct solver")
        patch, local = table.localized(entries.where(table.is_local))
        if not pieces:
            raise np.linalg.LinAlgError("no equation holds within the patches")
        free = np.ones(table.size)
        for (field, _), (test, _, _) in pieces.items():
            operator.layout.split(free)[field][:] = 1 if test.free is None else test.free
        free = free[table.shared]
        marks = np.zeros((count, 1))  # a patch with entries of its own is like no other
        marks[patch, 0] = 1 + patch
        bent = {test.unknowns for test, _, _ in pieces.values() if test.unknowns.moments}
        leaders, members, scales = similar(
            [values for _, weights, _ in pieces.values() for values in weights.values()],
            [marks, *(unknowns.classes.members[:, None] for unknowns in bent)],
        )
        inverses, responses = np.empty((len(leaders), own, own)), np.empty((len(leaders), own, shared))
        couplings, complements = np.empty((len(leaders), shared, own)), np.empty((len(leaders), shared, shared))
        step, rank = max(1, _BATCH // table.width**2), members[patch]
        for start in range(0, len(leaders), step):
            part, here = slice(start, start + step), (rank >= start) & (rank < start + step)
            matrices = self._matrices(pieces, leaders[part])
            # Rows that conditions have taken lose their integrals.
            matrices[:, own:] *= np.where(marks[leaders[part]], free[leaders[part]], 1)[:, :, None]
            np.add.at(matrices, (rank[here] - start, local.rows[here], local.columns[here]), local.values[here])
            inverses[part], couplings[part] = np.linalg.inv(matrices[:, :own, :own]), matrices[:, own:, :own]
            np.matmul(inverses[part], matrices[:, :own, own:], out=responses[part])
            complements[part] = matrices[:, own:, own:] - couplings[part] @ responses[part]
        row_scales = (np.where(marks, 1, free) * scales[:, None])[:, :, None]
        self._inverses, self._responses = inverses[members] / scales[:, None, None], responses[members]
        self._couplings, complements = couplings[members] * row_scales, complements[members] * row_scales
        self._shared = ranks = table.ranks[table.shared]
        rest, filled = entries.where(~table.is_local), complements != 0
        rows = np.concatenate([np.repeat(ranks, filled.sum(axis=2).ravel()), table.ranks[rest.rows]], dtype=np.int32)
        columns = np.broadcast_to(ranks[:, None, :], filled.shape)[filled]
        columns = np.concatenate([columns, table.ranks[rest.columns]], dtype=np.int32)
        values, shape = np.concatenate([complements[filled], rest.values]), (len(table.joints),) * 2
        self._solve_joints = _factor(sparse.csr_array((values, (rows, columns)), shape))

    def _matrices(self, pieces: Pieces, part: Array) -> Array:
        table = self._table
        if len(table.spans) == 1 and table.width == table.spans[0][1][1].stop:
            return patch_matrices(*pieces[0, 0], part)
        matrices = np.zeros((len(part), table.width, table.width))
        for (field, column), piece in pieces.items():
            block = patch_matrices(*piece, part)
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
            matrix.T, permc_spec="NATURAL", diag_pivot_thresh=_PIVOT_THRESHOLD, options={"SymmetricMode": True}
        )
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from error
    return lambda loads: np.asarray(factors.solve(loads * rows[:, None], trans="T") * columns[:, None])
