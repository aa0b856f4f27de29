"""Nested dissection along the joints between panels, with dense fronts.

Stencils that span their panel give dense blocks, on which LAPACK is ten times faster than SuperLU. The inside of each
tile is eliminated first, then the joints, from the shortest to the longest.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from fdsolver.assembly.operator import Layout
from fdsolver.support.arrays import Array, Matrix, mesh

_LEAF = 150  # unknowns below which a region is not cut further


class _Front(NamedTuple):
    start: int
    stop: int
    factors: Array
    pivots: Array
    rows: Array  # the later rows that its unknowns appear in
    columns: Array  # the later unknowns that its rows hold
    below: Array
    beside: Array  # already divided by the pivot block


def _regions(layout: Layout) -> list[tuple[Array, int]]:
    """The unknowns of each front in the order of elimination, with the number of fronts that feed it."""
    assert layout.tiles is not None
    dimensions = len(layout.shapes[0])
    labels = np.full((dimensions, layout.size), -1)
    for field, marks in enumerate(layout.tiles):
        for axis, mark in enumerate(mesh(marks)):
            layout.split(labels[axis])[field][...] = mark
    found: list[tuple[Array, int]] = []

    def cut(members: Array) -> None:
        own = labels[:, members]
        spans = np.ptp(own, axis=1) if len(members) > _LEAF else np.zeros(1)
        if spans.max() < 2:
            found.append((members, 0))
            return
        along = own[np.argmax([len(np.unique(row)) * (span >= 2) for row, span in zip(own, spans)])]
        joints = np.arange((along.min() + 1) | 1, along.max(), 2)
        joint = joints[np.abs(joints - np.median(along)).argmin()] if len(joints) else along.min() + 1
        cut(members[along < joint])
        cut(members[along > joint])
        found.append((members[along == joint], 2))

    last = (labels < 0).any(axis=0)  # unknown numbers, and the seam of a periodic axis
    cut(np.flatnonzero(~last))
    return [*found, (np.flatnonzero(last), 1)]


class Dissection:
    """The LU factors of a CSR matrix. Pivoting stays within each front. Raises LinAlgError at a zero pivot."""

    def __init__(self, matrix: Matrix, layout: Layout) -> None:
        regions = _regions(layout)
        self.order = np.concatenate([members for members, _ in regions])
        by_row = matrix[self.order][:, self.order]
        by_column = by_row.tocsc()
        self.fronts: list[_Front] = []
        updates: list[tuple[Array, Array, Array]] = []
        sizes = [len(members) for members, _ in regions]
        # The last joint goes with the unknown numbers: without them a floating structure would be singular there.
        sizes[-2:] = 0, sizes[-2] + sizes[-1]
        start = 0
        for size, (_, feeders) in zip(sizes, regions):
            children = [updates.pop() for _ in range(feeders)]
            updates.append(self._eliminate(by_row, by_column, start, start + size, children))
            start += size

    def _eliminate(
        self, by_row: Matrix, by_column: Matrix, start: int, stop: int, children: Sequence[tuple[Array, Array, Array]]
    ) -> tuple[Array, Array, Array]:
        """Factor one front, and return what it adds to the later rows and columns."""
        size, total = stop - start, by_row.shape[0]
        parts, sets, places = [], [], []
        for side, (matrix, first) in enumerate(((by_column, stop), (by_row, start))):
            span = slice(matrix.indptr[start], matrix.indptr[stop])
            own, other = np.repeat(np.arange(size), np.diff(matrix.indptr[start : stop + 1])), matrix.indices[span]
            kept = other >= first
            parts.append((own[kept], other[kept], matrix.data[span][kept]))
            marks = np.zeros(total, bool)
            for indices in (slice(start, stop), parts[-1][1], *(child[side] for child in children)):
                marks[indices] = True
            sets.append(np.flatnonzero(marks))
            places.append(np.empty(total, np.intp))
            places[-1][sets[-1]] = np.arange(len(sets[-1]))
        if any(len(found) and found[0] < start for found in sets):
            raise np.linalg.LinAlgError("the joints do not separate the panels")
        front = np.zeros((len(sets[0]), len(sets[1])))
        front[places[0][parts[0][1]], parts[0][0]] = parts[0][2]
        front[parts[1][0], places[1][parts[1][1]]] = parts[1][2]
        for rows, columns, update in children:
            front[np.ix_(places[0][rows], places[1][columns])] += update
        rows, columns, rest = sets[0][size:], sets[1][size:], front[size:, size:]
        if not size:
            return rows, columns, rest
        factors, pivots, status = lapack.dgetrf(front[:size, :size])
        if status:
            raise np.linalg.LinAlgError("zero pivot")
        below, beside = front[size:, :size].copy(), front[:size, size:]
        beside = lapack.dgetrs(factors, pivots, beside)[0] if len(columns) else beside.copy()
        self.fronts.append(_Front(start, stop, factors, pivots, rows, columns, below, beside))
        return rows, columns, rest - below @ beside

    def solve(self, rhs: Array) -> Array:
        """Solve for a vector, or for each column of a matrix."""
        work = rhs[self.order]
        for front in self.fronts:
            work[front.start : front.stop] = lapack.dgetrs(front.factors, front.pivots, work[front.start : front.stop])[
                0
            ]
            work[front.rows] -= front.below @ work[front.start : front.stop]
        for front in reversed(self.fronts):
            work[front.start : front.stop] -= front.beside @ work[front.columns]
        result = np.empty_like(work)
        result[self.order] = work
        return np.asarray(result)
