"""The maps from a field's unknowns to samples on patches, in the form that blocks and operators take."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from fdsolver.assembly.maps import Map, Product
from fdsolver.assembly.patches.samples import Factors, Grid, Orders, Scatter
from fdsolver.assembly.patches.unknowns import Unknowns, node_order
from fdsolver.support.arrays import Array, Coefficient, Matrix


def sampling_matrix(unknowns: Unknowns, points: Scatter, factors: Factors, free: Array | None = None) -> Matrix:
    """The sparse matrix from a field's unknowns to a derivative at scattered points; zero for those not ``free``."""
    rows = unknowns.by_unknown(points.rows(unknowns.degree, factors)[:, None], points.patch)[:, 0]
    columns = unknowns.index[points.patch]
    kept = rows != 0 if free is None else (rows != 0) & free[columns]
    starts = np.r_[0, np.cumsum(kept.sum(axis=1))]
    return sparse.csr_array((rows[kept], columns[kept], starts), shape=(len(rows), unknowns.size))


class PatchProduct(Product):
    """A derivative on the same tensor grid in every patch. It is applied axis by axis, to all patches at once.

    As a test, its factors hold the weights of the quadrature, and only the rows that are ``free`` are fed.
    """

    def __init__(
        self, unknowns: Unknowns, grid: Grid, factors: Factors, free: Array | None = None, absolute: bool = False
    ) -> None:
        self.unknowns, self.grid, self.factors, self.free, self._absolute = unknowns, grid, factors, free, absolute
        self.shape, self.matrices, self.where = (len(grid.patches) * len(grid.line) ** 2,), [0], (slice(None),)

    @cached_property
    def maps(self) -> tuple[Map, ...]:  # type: ignore[override]
        """The same map as one sparse matrix, for whoever has no use for its structure."""
        return (Map(sampling_matrix(self.unknowns, self.grid.scattered(), self.factors, self.free)),)

    def lines(self, orders: Orders) -> tuple[Array, Array]:
        """The two matrices whose Kronecker product is a derivative in the unit square."""
        first, second = (self.grid.lines(self.unknowns.degree, order) for order in orders)
        return (np.abs(first), np.abs(second)) if self._absolute else (first, second)

    def gather(self, values: Array) -> Array:
        nodal = self.unknowns.nodal(values)
        first, *others = (factor * self.grid.read(nodal, orders) for orders, factor in self.factors.items())
        return np.asarray(sum(others, first))

    def scatter(self, samples: Coefficient, target: Array) -> None:
        count, parts = len(self.grid.line), []
        for orders, factor in self.factors.items():
            first, second = self.lines(orders)
            parts.append(first.T @ ((factor * samples).reshape(-1, count) @ second).reshape(-1, count, first.shape[1]))
        total = self.unknowns.summed(sum(parts[1:], parts[0]), self._absolute)
        target += total if self.free is None else np.where(self.free, total, 0.0)

    @property
    def norms(self) -> Coefficient:
        return self._norms

    @cached_property
    def _norms(self) -> Array:
        total = np.zeros((len(self.grid.patches), len(self.grid.line) ** 2))
        for orders, factor in self.factors.items():
            first, second = (np.abs(line).sum(axis=1) for line in self.lines(orders))
            total += np.abs(factor).reshape(total.shape) * np.outer(first, second).ravel()
        return total.ravel()

    @cached_property
    def absolute(self) -> Product:
        factors = {orders: np.abs(factor) for orders, factor in self.factors.items()}
        return PatchProduct(self.unknowns, self.grid, factors, self.free, absolute=True)


@lru_cache(maxsize=32)
def _entry_order(degree: int) -> Array:
    """Where each entry of a patch's matrix stands, among those indexed by row and column along s, and then along t."""
    count = degree + 1
    along_s, along_t = np.divmod(node_order(degree), count)
    return np.asarray(((along_s[:, None] * count + along_s) * count + along_t[:, None]) * count + along_t)


def patch_matrices(terms: Sequence[tuple[PatchProduct, Coefficient, PatchProduct]], part: slice) -> Array:
    """For some patches, the sum of test^T diag(coefficient) trial over terms that share their two fields and grid.

    The sums over the points are taken one axis at a time, which costs degree^5 and not degree^6.
    """
    test, _, trial = terms[0]
    count, degree = len(test.grid.line), test.unknowns.degree
    points = slice(part.start * count**2, part.stop * count**2)
    weights: dict[tuple[Orders, Orders], Array] = {}
    for left, coefficient, right in terms:
        for row, first in left.factors.items():
            scaled = first[points] * (
                coefficient[points] if isinstance(coefficient, np.ndarray) and coefficient.size > 1 else coefficient
            )
            for column, second in right.factors.items():
                weights[row, column] = weights.get((row, column), 0.0) + scaled * second[points]

    def pairs(row: int, column: int) -> Array:
        first, second = test.grid.lines(degree, row), test.grid.lines(degree, column)
        return np.asarray((first[:, :, None] * second[:, None, :]).reshape(count, -1))

    halfway: dict[tuple[int, int], Array] = {}  # summed along s, by the orders along t
    for (row, column), values in weights.items():
        summed = pairs(row[0], column[0]).T @ values.reshape(-1, count, count)
        halfway[row[1], column[1]] = halfway.get((row[1], column[1]), 0.0) + summed
    stacked = np.concatenate(list(halfway.values()), axis=2)
    entries = stacked.reshape(-1, stacked.shape[2]) @ np.concatenate([pairs(*orders) for orders in halfway])
    matrices = trial.unknowns.expanded(entries.reshape(len(stacked), -1).take(_entry_order(degree), axis=1), part)
    matrices = test.unknowns.expanded(matrices.swapaxes(1, 2), part).swapaxes(1, 2)
    if test.free is not None:
        matrices[~test.free[test.unknowns.index[part]]] = 0
    return matrices
