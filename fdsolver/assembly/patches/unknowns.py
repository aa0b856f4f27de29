"""The unknowns of one field on a layout, and how they give the values at the nodes of each patch.

Each patch carries a tensor product of Lobatto points, and neighbors share those on their common side. That suffices
for first derivatives in an integral.

With second derivatives, the slope across a side must also agree. Its first ``degree - 3`` Legendre moments then become
unknowns of the side, and each patch meets them with its inner nodes alone. What those nodes can do besides is a set of
orthonormal patterns, whose amplitudes are the patch's own unknowns. With one more moment that would be singular.
"""

from __future__ import annotations

from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import legendre

from fdsolver.assembly.patches.samples import Rim
from fdsolver.assembly.patches.similarity import Classes, similar
from fdsolver.geometry.patches import Patches, along_side, on_side
from fdsolver.support.arrays import Array
from fdsolver.support.polynomials import basis, gauss

LEAST_BENDING_DEGREE = 4  # the lowest at which a side has a moment


@lru_cache(maxsize=64)
def node_order(degree: int) -> Array:
    """The nodes of a patch, by their flat numbers: the inner ones, then those around it from corner 0 on."""
    numbers = np.arange((degree + 1) ** 2).reshape(degree + 1, -1)
    return np.concatenate([numbers[1:-1, 1:-1].ravel(), *(along_side(numbers, side)[:-1] for side in range(4))])


@lru_cache(maxsize=16)
def _side_slopes(degree: int) -> Array:
    """For each side of the square: from the nodes to the slopes by s, and then by t, at its Gauss points."""
    local = on_side(np.arange(4)[:, None], gauss(degree + 1)[0])
    (values_s, values_t), (slopes_s, slopes_t) = (np.moveaxis(basis(degree, local, k), 2, 0) for k in (0, 1))
    rows = [first[..., None] * second[..., None, :] for first, second in ((slopes_s, values_t), (values_s, slopes_t))]
    return np.asarray(np.concatenate(rows, axis=1).reshape(4, -1, (degree + 1) ** 2)[..., node_order(degree)])


class Joints:
    """Which corners and sides of the patches are shared. Sides on the faces that are ``parted`` are not."""

    def __init__(self, patches: Patches, parted: Array) -> None:
        every = np.arange(patches.quads.size)
        self.twins = np.where(np.r_[parted, False][patches.faces.ravel()], -1, patches.twins)
        self.leads = (self.twins < 0) | (every < self.twins)  # whether a side sets the direction of its edge
        self.edges = (np.cumsum(self.leads) - 1)[np.where(self.leads, every, self.twins)]
        self.edge_count = int(self.leads.sum())
        # Going round a vertex, the corner at the start of a side leads to the one at the end of its twin.
        onward = np.where(self.twins < 0, every, self.twins // 4 * 4 + (self.twins + 1) % 4)
        least = every
        for _ in range(6):  # by doubling, this reaches round 64 patches
            least, onward = np.minimum(least, least[onward]), onward[onward]
        fans, self.corners = np.unique(least[onward], return_inverse=True)
        self.corner_count = len(fans)


class Unknowns:
    """The numbering of one field. Each patch lists its own unknowns first, and then those that it shares.

    Attributes
    ----------
    index
        For each patch, the number of each of its unknowns.
    own
        How many of them belong to the patch alone.
    """

    def __init__(self, patches: Patches, joints: Joints, degree: int, bending: bool) -> None:
        self.patches, self.joints, self.degree = patches, joints, degree
        self.moments = degree - 3 if bending else 0
        self.own, count = (degree - 1) ** 2 - 4 * self.moments, len(patches)
        ranks = np.where(joints.leads[:, None], np.arange(degree - 1), np.arange(degree - 1)[::-1])
        along = joints.corner_count + joints.edges[:, None] * (degree - 1) + ranks
        first_slope = joints.corner_count + joints.edge_count * (degree - 1)
        self.slopes = first_slope + joints.edges[:, None] * self.moments + np.arange(self.moments)
        first_own = first_slope + joints.edge_count * self.moments
        self.size = first_own + count * self.own
        self._around = np.c_[joints.corners, along].reshape(count, -1)
        own = np.arange(first_own, self.size).reshape(count, self.own)
        self.index = np.c_[own, self.slopes.reshape(count, -1), self._around]
        self._by_node = self.index[:, np.argsort(node_order(degree))]

    def on_sides(self, sides: Array) -> Array:
        """The unknowns that are the values at the nodes of each side, from its start to its end."""
        ranks = (sides[:, None] % 4 * self.degree + np.arange(self.degree + 1)) % (4 * self.degree)
        return np.asarray(self._around[sides[:, None] // 4, ranks])

    def slope_weights(self, sides: Array, shares: Array, weights: Array, speeds: Array) -> Array:
        """For each side, the weight of the outward slope at each Gauss point in each of its moments.

        The moments are scaled like values: a slope times the spacing of the nodes across the side.
        """
        lengths, twins = self.patches.lengths.ravel(), self.joints.twins[sides]
        depths = self.patches.lengths[:, [1, 2, 3, 0]].ravel()
        spacing = np.where(twins < 0, depths[sides], np.minimum(depths[sides], depths[twins])) / self.degree**2
        signs = np.where(self.joints.leads[sides, None], 1.0, -((-1.0) ** np.arange(self.moments)))
        polynomials = legendre.legvander(2 * shares - 1, self.moments - 1).T * (
            2 * np.arange(self.moments)[:, None] + 1
        )
        measure = weights * speeds.reshape(len(sides), -1) * (spacing / lengths[sides])[:, None]
        return np.asarray(signs[:, :, None] * polynomials * measure[:, None, :])

    @cached_property
    def _slope_data(self) -> tuple[Array, Array]:
        """For each side, at its Gauss points: the weights of the moments, and those of the slopes by s and t."""
        sides, (shares, weights) = np.arange(self.patches.quads.size), gauss(self.degree + 1)
        rim = Rim(self.patches, sides, shares)
        by_x, by_y = rim.factors((1, 0)), rim.factors((0, 1))
        slopes = np.stack([rim.normals[0] * by_x[key] + rim.normals[1] * by_y[key] for key in ((1, 0), (0, 1))])
        return self.slope_weights(sides, shares, weights, rim.speeds), slopes.reshape(2, len(sides), -1).swapaxes(0, 1)

    @cached_property
    def classes(self) -> Classes:
        """The patches that have the same slope moments, and so the same expansion."""
        moments, slopes = self._slope_data
        rows = (moments[:, :2, None] * slopes[:, None]).reshape(len(self.patches), -1)
        return similar([rows], [np.log(np.abs(rows).max(axis=1, keepdims=True))])

    @cached_property
    def _moment_rows(self) -> Array:
        """For each class of patches, its slope moments by its nodes, which are taken in the order of `node_order`."""
        sides = (4 * self.classes.leaders[:, None] + np.arange(4)).ravel()
        moments, slopes = (part[sides] for part in self._slope_data)
        weights = (moments[:, :, None] * slopes[:, None]).reshape(len(sides) // 4, 4, self.moments, -1)
        return np.asarray(weights @ _side_slopes(self.degree)).reshape(len(weights), 4 * self.moments, -1)

    @cached_property
    def expansion(self) -> Array | None:
        """For each patch, the matrix from its unknowns to its inner nodes. None if those are its own unknowns."""
        if not self.moments:
            return None
        rows, inner, bound = self._moment_rows, (self.degree - 1) ** 2, 4 * self.moments
        patterns, triangle = np.linalg.qr(rows[..., :inner].swapaxes(1, 2), mode="complete")
        meeting = np.linalg.solve(triangle[:, :bound], patterns[..., :bound].swapaxes(1, 2)).swapaxes(1, 2)
        parts = [patterns[..., bound:], meeting, -meeting @ rows[..., inner:]]
        return np.asarray(np.concatenate(parts, axis=2)[self.classes.members])

    def nodal(self, values: Array) -> Array:
        """The values at the nodes of each patch."""
        shape = (len(self.patches), self.degree + 1, -1)
        if self.expansion is None:
            return np.asarray(values[self._by_node].reshape(shape))
        local = values[self.index]
        local[:, : self.expansion.shape[1]] = (self.expansion @ local[..., None])[..., 0]
        return np.asarray(local[:, np.argsort(node_order(self.degree))].reshape(shape))

    def by_unknown(self, rows: Array, patch: Array | slice, absolute: bool = False) -> Array:
        """Rows of weights on the nodes of patches, as weights on their unknowns. Each patch has a matrix of rows."""
        rows = rows[..., node_order(self.degree)]
        return rows if self.expansion is None else self.expanded(rows, patch, absolute)

    def expanded(self, rows: Array, patch: Array | slice, absolute: bool = False) -> Array:
        """The same, for rows that take the nodes in the order of `node_order`."""
        if self.expansion is None:
            return rows
        inner, expansion = self.expansion.shape[1], self.expansion[patch]
        result = rows[..., :inner] @ (np.abs(expansion) if absolute else expansion)
        result[..., inner:] += rows[..., inner:]
        return np.asarray(result)

    def summed(self, nodal: Array, absolute: bool = False) -> Array:
        """The transpose of `nodal`."""
        if self.expansion is None:
            return np.bincount(self._by_node.ravel(), nodal.ravel(), self.size)
        local = self.by_unknown(nodal.reshape(len(nodal), 1, -1), slice(None), absolute)
        return np.bincount(self.index.ravel(), local.ravel(), self.size)

    def fitted(self, nodal: Array) -> Array:
        """The unknowns that come nearest to these values at the nodes of each patch."""
        local = nodal.reshape(len(nodal), -1)[:, node_order(self.degree)]
        if self.expansion is not None:
            inner = self.expansion.shape[1]
            amplitudes = (local[:, None, :inner] @ self.expansion[..., : self.own])[:, 0]
            local = np.c_[
                amplitudes, (self._moment_rows[self.classes.members] @ local[..., None])[..., 0], local[:, inner:]
            ]
        return np.asarray(np.bincount(self.index.ravel(), local.ravel()) / np.bincount(self.index.ravel()))
