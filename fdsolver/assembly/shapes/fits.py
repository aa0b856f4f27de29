"""Difference weights on a cloud: a Taylor polynomial at each node, fitted to its neighbors by least squares.

A neighbor at distance r counts as the remainder r^(p+1) of a polynomial of degree p lets it, which gives the formula
with the least bound on its error (Davydov and Schaback, minimal numerical differentiation formulas). Well inside the
grid, equations use the usual central stencils instead.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from fdsolver.assembly.shapes.cloud import Cloud
from fdsolver.assembly.shapes.curves import norm
from fdsolver.assembly.shapes.quadtree import disc
from fdsolver.stencils.weights import weights
from fdsolver.support import limits
from fdsolver.support.arrays import Array, Matrix

_CHUNK = 400  # nodes at a time
_BATCH = 16  # fits at a time: few enough to stay in the cache
_SURPLUS = 3.4  # neighbors for each coefficient
_CORE = 0.15  # of the radius: all neighbors within it count about the same
_DAMPING = 1e-6  # holds the coefficients that the neighbors leave open, as in the tip of a wedge
_DOMINANCE = 0.05  # the least weight of a node in its own Laplacian, against that of all its neighbors


class Fits:
    """The polynomials of one degree at a cloud's nodes, as linear functions of the nodal values.

    Each is written in (point - node) / radius, where the radius is that of the node's neighborhood.
    """

    def __init__(self, cloud: Cloud, degree: int) -> None:
        self.cloud, self.degree = cloud, degree
        self.powers = np.array([(total - k, k) for total in range(degree + 1) for k in range(total + 1)])
        self._offsets = disc(degree / 2 + 0.5)
        regular, self._pattern, steps = cloud.patterns(self._offsets)
        others = np.setdiff1d(np.arange(cloud.real), regular)
        count = round(_SURPLUS * len(self.powers)) + 1
        limits.check_memory(8.0 * len(others) * count * (len(self.powers) + 20), "the stencils near the boundary")
        self._index, self._visible = cloud.neighbors(others, count)
        self.regular, self._slots = np.isin(np.arange(cloud.real), regular), np.zeros(cloud.real, int)
        self._slots[regular], self._slots[others] = np.arange(len(regular)), np.arange(len(others))
        self.radii = np.zeros(cloud.real)
        self.radii[regular] = steps * norm(self._offsets[-1])
        self.radii[others] = norm(cloud.points[self._index[:, -1]] - cloud.points[others])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_inverses"}

    def monomials(self, offsets: Array, orders: Sequence[int] = (0, 0)) -> Array:
        """A derivative of each monomial, along a new last axis."""
        result: Any = 1.0
        for axis, order in enumerate(orders):
            table = np.ones((self.degree + 1, *offsets.shape[:-1]))
            for power in range(self.degree):
                table[power + 1] = table[power] * offsets[..., axis]
            factors = np.array([math.perm(power, order) for power in range(self.degree + 1)], float)
            table = (table[np.maximum(np.arange(self.degree + 1) - order, 0)].T * factors).T
            result = result * table[self.powers[:, axis]]
        return np.asarray(np.moveaxis(result, 0, -1))

    def _invert(self, offsets: Array, visible: Array | bool, inner: Array) -> Array:
        """From the values at the offsets, of which the first is zero, to the coefficients."""
        trust = (visible * ((offsets**2).sum(axis=2) + _CORE**2) ** (-(self.degree + 1) / 2))[:, 1:]
        damping = np.diag(_DAMPING * np.where(self.powers[1:].sum(axis=1) > 2, 1.0, 1e-6))
        rows = self.monomials(offsets[:, 1:])[..., 1:] * trust[..., None]
        q, r = np.linalg.qr(np.concatenate([rows, np.broadcast_to(damping, (len(rows), *damping.shape))], axis=1))
        result = np.zeros((len(rows), len(self.powers), offsets.shape[1]))
        back, loads = np.linalg.inv(r), np.ascontiguousarray(q[:, : trust.shape[1]].swapaxes(1, 2) * trust[:, None])
        # The first columns of Q and R solve the fit of each lower degree, so a poor stencil can step down for free.
        counts = np.cumsum(np.arange(2, self.degree + 2))[1:]
        kept = np.arange(len(damping)) < counts[:, None]
        laplacians = ((back[:, 2] + back[:, 4])[:, None] * kept) @ loads
        sound = ~inner[:, None] | (laplacians.sum(axis=2) > _DOMINANCE * np.abs(laplacians).sum(axis=2))
        sound[:, 0] = True
        chosen = len(counts) - 1 - sound[:, ::-1].argmax(axis=1)
        result[:, 1:, 1:] = (back * kept[chosen, None]) @ loads
        result[:, :, 0] = -result.sum(axis=2)
        result[:, 0, 0] = 1
        return result

    @cached_property
    def _inverses(self) -> tuple[Array, Array]:
        """The map to the coefficients that all regular nodes share, and that of each other node."""
        points, inverses = self.cloud.points, np.empty((len(self._index), len(self.powers), self._index.shape[1]))
        radii = self.radii[~self.regular]
        for start in range(0, len(inverses), _BATCH):
            part = slice(start, start + _BATCH)
            offsets = points[self._index[part]] - points[self._index[part, :1]]
            inverses[part] = self._invert(
                offsets / radii[part, None, None], self._visible[part], self._index[part, 0] < self.cloud.inner
            )
        return self._invert(self._offsets[None] / norm(self._offsets[-1]), True, np.ones(1, bool)), inverses

    def _groups(self, nodes: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Some nodes at a time: their places in the list, their neighbors, and the maps to their coefficients."""
        shared, own = self._inverses
        regular, others = np.flatnonzero(self.regular[nodes]), np.flatnonzero(~self.regular[nodes])
        yield regular, self._pattern[self._slots[nodes[regular]]], shared
        for start in range(0, len(others), _CHUNK):
            slots = self._slots[nodes[others[start : start + _CHUNK]]]
            yield others[start : start + _CHUNK], self._index[slots], own[slots]

    def coefficients(self, values: Array, nodes: Array) -> Array:
        """The polynomial at each of some nodes."""
        result = np.empty((len(nodes), len(self.powers)))
        for places, index, inverse in self._groups(nodes):
            result[places] = (inverse @ (values[index] - values[index[:, :1]])[..., None])[..., 0]
        result[:, 0] = values[nodes]
        return result

    def _basis(self, points: Array, nodes: Array, orders: Sequence[int]) -> Array:
        radii = self.radii[nodes, None]
        return np.asarray(self.monomials((points - self.cloud.points[nodes]) / radii, orders) / radii ** sum(orders))

    def evaluate(self, values: Array, points: Array, orders: Sequence[int]) -> Array:
        """A derivative at any points, from the polynomial of the nearest node."""
        nodes = self.cloud.nearest(points)
        used, owner = np.unique(nodes, return_inverse=True)
        coefficients, result = self.coefficients(values, used), np.empty(len(points))
        for start in range(0, len(points), 10 * _CHUNK):
            part = slice(start, start + 10 * _CHUNK)
            result[part] = np.einsum(
                "pk,pk->p", self._basis(points[part], nodes[part], orders), coefficients[owner[part]]
            )
        return result

    def sample(self, points: Array, orders: Sequence[int]) -> Matrix:
        """The matrix of `evaluate`."""
        nodes = self.cloud.nearest(points)
        return self._matrix(
            len(points),
            [
                (places, index, (self._basis(points[places], nodes[places], orders)[:, None] @ inverse)[:, 0])
                for places, index, inverse in self._groups(nodes)
            ],
        )

    def stencils(self, nodes: Array, orders: Sequence[int]) -> Matrix:
        """A derivative at some nodes."""
        order = sum(orders)
        term = int(np.flatnonzero((self.powers == orders).all(axis=1))[0])
        factor, parts = math.prod(map(math.factorial, orders)) / self.radii[nodes, None] ** order, []
        for places, index, inverse in self._groups(nodes):
            rows = inverse[:, term]
            if order == max(orders) and self.regular[nodes[places]].all():
                axis = int(np.argmax(orders))
                line = np.flatnonzero(self._offsets[:, 1 - axis] == 0)
                index, rows = index[:, line], weights(order, self._offsets[line, axis] * 1.0)
                rows = rows * norm(self._offsets[-1]) ** order / math.factorial(order)
            parts.append((places, index, rows * factor[places]))
        return self._matrix(len(nodes), parts)

    def _matrix(self, count: int, parts: list[tuple[Array, Array, Array]]) -> Matrix:
        rows = np.concatenate([np.repeat(places, index.shape[1]) for places, index, _ in parts])
        columns, data = (np.concatenate([part[k].ravel() for part in parts]) for k in (1, 2))
        matrix = sparse.csr_array((data, (rows, columns)), shape=(count, len(self.cloud.points)))
        matrix.eliminate_zeros()
        return matrix

    def roughness(self, fields: Sequence[Array]) -> Array:
        """By how much each node's polynomial misses its nearest neighbors, in any field: a gauge of the local error."""
        nodes, points = np.arange(self.cloud.real), self.cloud.points
        near = np.empty((len(nodes), 8), int)
        near[self.regular], near[~self.regular] = self._pattern[self._slots[self.regular], 1:9], self._index[:, 1:9]
        seen = np.ones(near.shape, bool)
        seen[~self.regular] = self._visible[:, 1:9]
        basis = self.monomials((points[near] - points[nodes, None]) / self.radii[:, None, None])
        misses = [(basis @ self.coefficients(values, nodes)[..., None])[..., 0] - values[near] for values in fields]
        return np.asarray((np.abs(misses) * seen).max(axis=(0, 2)))
