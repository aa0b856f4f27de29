"""Points that know their patches, and the chain rule from the unit square to the plane at them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from fdsolver.geometry.curves import left_of
from fdsolver.geometry.patches import SQUARE, Patches, on_side
from fdsolver.geometry.tracing import norm
from fdsolver.support.arrays import Array
from fdsolver.support.polynomials import basis, basis_on_line, differentiation

Orders = tuple[int, int]  # how often a function is differentiated along each of two axes
Factors = dict[Orders, Array]  # a derivative in the plane, as the factor of each derivative in the square

_FIRST: list[Orders] = [(1, 0), (0, 1)]
_SECOND: list[Orders] = [(2, 0), (1, 1), (0, 2)]


class Samples(ABC):
    """A flat list of points in a layout."""

    patches: Patches
    count: int

    @abstractmethod
    def mapped(self, orders: list[Orders]) -> list[Array]:
        """Derivatives of the patches' maps, each indexed by coordinate and point."""

    @abstractmethod
    def read(self, nodal: Array, orders: Orders) -> Array:
        """A derivative in the unit square, of the polynomials with these values at the nodes of each patch."""

    @cached_property
    def points(self) -> Array:
        """Both coordinates."""
        return self.mapped([(0, 0)])[0]

    @cached_property
    def tangents(self) -> list[Array]:
        """The derivatives of the map by s and by t."""
        return self.mapped(_FIRST)

    @cached_property
    def determinants(self) -> Array:
        """The area per area of the unit square."""
        by_s, by_t = self.tangents
        return np.asarray(by_s[0] * by_t[1] - by_s[1] * by_t[0])

    @cached_property
    def _inverse(self) -> list[tuple[Array, Array]]:
        """For x and y, the derivatives of s and t."""
        (by_s, by_t), scale = self.tangents, 1 / self.determinants
        return [(by_t[1] * scale, -by_s[1] * scale), (-by_t[0] * scale, by_s[0] * scale)]

    @cached_property
    def _bends(self) -> list[Array]:
        return self.mapped(_SECOND)

    def factors(self, orders: Orders) -> Factors:
        """A derivative in the plane, of at most the second order."""
        axes = [0] * orders[0] + [1] * orders[1]
        if not axes:
            return {(0, 0): np.ones(self.count)}
        if len(axes) == 1:
            return dict(zip(_FIRST, self._inverse[axes[0]]))
        (s_a, t_a), (s_b, t_b) = (self._inverse[axis] for axis in axes)
        second = [s_a * s_b, s_a * t_b + t_a * s_b, t_a * t_b]
        bend = sum(factor * part for factor, part in zip(second, self._bends))
        first = [-(bend[0] * by_x + bend[1] * by_y) for by_x, by_y in zip(*self._inverse)]  # type: ignore[index]
        return dict(zip([*_SECOND, *_FIRST], [*second, *first]))

    def derivative(self, nodal: Array, orders: Orders) -> Array:
        """A derivative in the plane of the polynomials with these values at the nodes."""
        if orders == (0, 0):
            return self.read(nodal, orders)
        first, *others = (factor * self.read(nodal, local) for local, factor in self.factors(orders).items())
        return np.asarray(sum(others, first))


class Grid(Samples):
    """The same tensor product of points in every patch."""

    def __init__(self, patches: Patches, line: Array) -> None:
        self.patches, self.line, self.count = patches, line, len(patches) * len(line) ** 2

    def mapped(self, orders: list[Orders]) -> list[Array]:
        return [self.patches.on_grid(self.line, order).reshape(2, -1) for order in orders]

    def lines(self, degree: int, order: int) -> Array:
        """The matrix from the nodes along an axis of the square to a derivative at the points along it."""
        return basis_on_line(degree, self.line, order)

    def read(self, nodal: Array, orders: Orders) -> Array:
        count = nodal.shape[-1]
        first, second = (self.lines(count - 1, order) for order in orders)
        return np.asarray(first @ (nodal.reshape(-1, count) @ second.T).reshape(len(nodal), count, -1)).ravel()

    def scattered(self) -> Scatter:
        """The same points, one by one."""
        local = np.stack(np.meshgrid(self.line, self.line, indexing="ij"), axis=-1).reshape(-1, 2)
        return Scatter(
            self.patches, np.repeat(np.arange(len(self.patches)), len(local)), np.tile(local, (len(self.patches), 1))
        )


class Scatter(Samples):
    """Points that each have a patch, and a place in the unit square. So many ``together`` lie in one patch."""

    _CHUNK = 8192  # points for which the values at the nodes are gathered at once

    def __init__(self, patches: Patches, patch: Array, local: Array, together: int = 1) -> None:
        self.patches, self.patch, self.local, self.count = patches, patch, local, len(patch)
        self.together = together
        self._lines: dict[tuple[int, int], Array] = {}

    def mapped(self, orders: list[Orders]) -> list[Array]:
        return [part.T for part in self.patches.at(self.patch, self.local, orders)]

    def lines(self, degree: int, orders: Orders) -> tuple[Array, Array]:
        """Along s and along t, a derivative of each Lagrange polynomial at each point."""
        for order in range(max(orders) + 1):
            if (degree, order) not in self._lines:
                lower = self._lines.get((degree, order - 1))
                self._lines[degree, order] = (
                    basis(degree, self.local)
                    if lower is None
                    else ((lower.reshape(-1, degree + 1) @ differentiation(degree)).reshape(lower.shape))
                )
        return self._lines[degree, orders[0]][:, 0], self._lines[degree, orders[1]][:, 1]

    def read(self, nodal: Array, orders: Orders) -> Array:
        count, patch = nodal.shape[-1], self.patch[:: self.together]
        first, second = (line.reshape(len(patch), self.together, count) for line in self.lines(count - 1, orders))
        result = np.empty((len(patch), self.together))
        for start in range(0, len(patch), self._CHUNK):
            part = slice(start, start + self._CHUNK)
            result[part] = np.einsum("gpk,gpk->gp", first[part] @ nodal[patch[part]], second[part])
        return result.ravel()

    def rows(self, degree: int, factors: Factors) -> Array:
        """The weight of each node of its patch, in a derivative at each point."""
        total = np.zeros((len(self.patch), degree + 1, degree + 1))
        for orders, factor in factors.items():
            first, second = self.lines(degree, orders)
            total += (factor[:, None] * first)[:, :, None] * second[:, None, :]
        return total.reshape(len(total), -1)


class Rim(Scatter):
    """The same shares of the way along some sides, which are numbered 4 x patch + side."""

    def __init__(self, patches: Patches, sides: Array, shares: Array) -> None:
        local = on_side(sides[:, None] % 4, shares).reshape(-1, 2)
        super().__init__(patches, np.repeat(sides // 4, len(shares)), local, len(shares))
        self.sides, self.shares = sides, shares

    @cached_property
    def points(self) -> Array:
        return np.asarray(self.patches.side_points(self.sides // 4, self.sides % 4, self.shares).reshape(-1, 2).T)

    @cached_property
    def _ways(self) -> Array:
        along = np.repeat((np.roll(SQUARE, -1, axis=0) - SQUARE)[self.sides % 4], len(self.shares), axis=0)
        return np.asarray((self.tangents[0] * along[:, 0] + self.tangents[1] * along[:, 1]).T)

    @cached_property
    def speeds(self) -> Array:
        """The length per share of the side."""
        return norm(self._ways)

    @cached_property
    def normals(self) -> Array:
        """Both components of the unit normal that points out of the patch."""
        return np.asarray(-left_of(self._ways).T / self.speeds)

    def opposite(self) -> Rim:
        """The same points, seen from the patches on the other side."""
        return Rim(self.patches, self.patches.twins[self.sides], 1 - self.shares)
