"""The maps from a field's unknowns to samples on patches, in the form that blocks and operators take."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property, lru_cache

import numpy as np
from scipy import sparse

from fdsolver.assembly.maps import Map, Product
from fdsolver.assembly.patches.samples import Factors, Grid, Orders, Scatter
from fdsolver.assembly.patches.unknowns import Unknowns, node_order
from fdsolver.support.arrays import Array, Coefficient

_CANCELED = 1e-13  # of the largest weight. A derivative along a side reads the inner nodes only by round-off.


class LocalProduct(Product):
    """A map to groups of samples, each of which reads a few unknowns: the points of one side, or a single point.

    ``weights`` is indexed by group, sample and unknown, and ``index`` numbers those unknowns among all ``size``.
    """

    def __init__(self, weights: Array, index: Array, size: int) -> None:
        self.weights, self.index, self.size = weights, index, size
        self.shape, self.matrices, self.where = (weights.shape[0] * weights.shape[1],), [0], (slice(None),)

    @cached_property
    def maps(self) -> tuple[Map, ...]:  # type: ignore[override]
        """The same map as one sparse matrix."""
        kept = self.weights != 0
        columns = np.broadcast_to(self.index[:, None, :], kept.shape)[kept]
        starts = np.r_[0, np.cumsum(kept.sum(axis=2))]
        return (Map(sparse.csr_array((self.weights[kept], columns, starts), shape=(self.shape[0], self.size))),)

    def gather(self, values: Array) -> Array:
        return np.asarray(self.weights @ values[self.index][:, :, None]).ravel()

    def scatter(self, samples: Coefficient, target: Array) -> None:
        grouped = np.broadcast_to(samples, self.shape).reshape(len(self.index), 1, -1)
        np.add.at(target, self.index.ravel(), (grouped @ self.weights).ravel())

    @property
    def norms(self) -> Coefficient:
        return np.asarray(np.abs(self.weights).sum(axis=2).ravel())

    @cached_property
    def absolute(self) -> Product:
        return LocalProduct(np.abs(self.weights), self.index, self.size)


def sampling(unknowns: Unknowns, points: Scatter, factors: Factors, free: Array | None = None) -> LocalProduct:
    """The map from a field's unknowns to a derivative at scattered points; zero for those not ``free``."""
    patch = points.patch[:: points.together]
    rows = points.rows(unknowns.degree, factors).reshape(len(patch), points.together, -1)
    weights, index = unknowns.by_unknown(rows, patch), unknowns.index[patch]
    if free is not None:
        weights = weights * free[index][:, None, :]
    sizes = np.abs(weights).max(axis=1)
    used = sizes > _CANCELED * sizes.max(axis=1, keepdims=True)
    weights = weights * used[:, None, :]
    kept = np.argsort(~used, axis=1, kind="stable")[:, : max(used.sum(axis=1).max(initial=0), 1)]
    weights, index = np.take_along_axis(weights, kept[:, None, :], 2), np.take_along_axis(index, kept, 1)
    return LocalProduct(weights, index, unknowns.size)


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
        return sampling(self.unknowns, self.grid.scattered(), self.factors, self.free).maps

    def lines(self, orders: Orders) -> tuple[Array, Array]:
        """The two matrices whose Kronecker product is a derivative in the unit square."""
        first, second = (self.grid.lines(self.unknowns.degree, order) for order in orders)
        return (np.abs(first), np.abs(second)) if self._absolute else (first, second)

    def gather(self, values: Array) -> Array:
        return Sweep([values], []).gather(self, 0)

    def scatter(self, samples: Coefficient, target: Array) -> None:
        sweep = Sweep([], [target])
        sweep.scatter(self, 0, samples)
        sweep.finish()

    def tested(self, weighted: Factors) -> Array:
        """The rows that some samples feed, given for each derivative in the unit square."""
        count, parts = len(self.grid.line), []
        for orders, samples in weighted.items():
            first, second = self.lines(orders)
            parts.append(first.T @ (samples.reshape(-1, count) @ second).reshape(-1, count, first.shape[1]))
        total = self.unknowns.summed(sum(parts[1:], parts[0]), self._absolute)
        return total if self.free is None else np.where(self.free, total, 0.0)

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


class Sweep:
    """One pass of many maps over some fields and into some rows. Maps on the same grid share most of their work."""

    def __init__(self, fields: Sequence[Array], targets: Sequence[Array]) -> None:
        self._fields, self._targets = fields, targets
        self._known: dict[object, Array] = {}
        self._waiting: dict[tuple[int, Grid], tuple[PatchProduct, Factors]] = {}

    def gather(self, product: Product, column: int) -> Array:
        """The samples of a field. Do not change them."""
        if not isinstance(product, PatchProduct):
            return product.gather(self._fields[column])
        known, grid = self._known, product.grid
        if product not in known:
            if column not in known:
                known[column] = product.unknowns.nodal(self._fields[column])
            for orders in product.factors:
                if (column, grid, orders) not in known:
                    known[column, grid, orders] = grid.read(known[column], orders)
            first, *others = (factor * known[column, grid, orders] for orders, factor in product.factors.items())
            known[product] = sum(others, first)
        return known[product]

    def scatter(self, product: Product, field: int, samples: Coefficient) -> None:
        """Add the transposed map of samples to the rows of a field, at the latest in `finish`."""
        if not isinstance(product, PatchProduct):
            product.scatter(samples, self._targets[field])
            return
        _, weighted = self._waiting.setdefault((field, product.grid), (product, {}))
        for orders, factor in product.factors.items():
            weighted[orders] = weighted[orders] + factor * samples if orders in weighted else factor * samples

    def finish(self) -> None:
        """Complete the rows."""
        for (field, _), (product, weighted) in self._waiting.items():
            self._targets[field][...] += product.tested(weighted)


@lru_cache(maxsize=32)
def _entry_order(degree: int) -> Array:
    """Where each entry of a patch's matrix stands, among those indexed by row and column along s, and then along t."""
    count = degree + 1
    along_s, along_t = np.divmod(node_order(degree), count)
    return np.asarray(((along_s[:, None] * count + along_s) * count + along_t[:, None]) * count + along_t)


Terms = Sequence[tuple[PatchProduct, Coefficient, PatchProduct]]  # test^T diag(coefficient) trial, of two fields
Weights = dict[tuple[Orders, Orders], Array]  # by the derivatives in the unit square; for each patch and point


def weights_of(terms: Terms) -> Weights:
    """Terms on one grid, pulled back to the unit square."""
    weights: Weights = {}
    for left, coefficient, right in terms:
        for row, first in left.factors.items():
            scaled = first * coefficient
            for column, second in right.factors.items():
                weights[row, column] = weights.get((row, column), 0.0) + scaled * second
    return {orders: values.reshape(len(terms[0][0].grid.patches), -1) for orders, values in weights.items()}


def patch_matrices(test: PatchProduct, weights: Weights, trial: PatchProduct, part: Array) -> Array:
    """The matrices of some patches, with the rows that conditions take still in them.

    The sums over the points are taken one axis at a time, which costs degree^5 and not degree^6.
    """
    count, degree = len(test.grid.line), test.unknowns.degree

    @cache
    def pairs(row: int, column: int) -> Array:
        first, second = test.grid.lines(degree, row), test.grid.lines(degree, column)
        return np.asarray((first[:, :, None] * second[:, None, :]).reshape(count, -1))

    halfway: dict[tuple[int, int], Array] = {}  # summed along s, by the orders along t
    for (row, column), values in weights.items():
        summed = pairs(row[0], column[0]).T @ values[part].reshape(-1, count, count)
        halfway[row[1], column[1]] = halfway.get((row[1], column[1]), 0.0) + summed
    stacked = np.concatenate(list(halfway.values()), axis=2)
    entries = stacked.reshape(-1, stacked.shape[2]) @ np.concatenate([pairs(*orders) for orders in halfway])
    matrices = trial.unknowns.expanded(entries.reshape(len(stacked), -1).take(_entry_order(degree), axis=1), part)
    return test.unknowns.expanded(matrices.swapaxes(1, 2), part).swapaxes(1, 2)
