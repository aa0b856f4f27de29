"""Keeping a beam along a line from kinking where two patches meet, or where a support holds its slope.

Patches share the slope across a joint only in the mean, which is enough for a plate but not for a beam on its edge. At
a vertex, the slopes s of all beams that end there must come from one gradient, which the supports there allow. With P
the projection on the slopes that do not, and M the beams' moments, the energy gets Nitsche's terms M . P s +
c s . P s / 2. They vanish for the true solution, and c is just large enough to keep the energy positive.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fdsolver.assembly.patches.products import LocalProduct, sampling
from fdsolver.assembly.patches.samples import Factors, Orders, Rim
from fdsolver.assembly.patches.unknowns import Unknowns
from fdsolver.geometry.patches import Patches
from fdsolver.support.arrays import Array

_PARALLEL = 1e-6  # directions that differ by a smaller angle are the same
_PENALTY = 3.0  # times the least that would keep the energy positive
_ENDS = np.array([0.0, 1.0])


def kink_terms(
    unknowns: Unknowns, sides: Array, stiffness: Callable[[Rim], Array], free: Array, held: tuple[Array, Array]
) -> list[tuple[LocalProduct, LocalProduct]]:
    """Pairs of a test and a trial map.

    ``stiffness`` gives the beam's at both ends of each of the sides. ``held`` lists the sides on which the value is
    zero, and those on which the normal slope is.
    """
    patches = unknowns.patches
    rim, vertices = Rim(patches, sides, _ENDS), _vertices(patches, sides)
    (t_x, t_y), values = np.array([-rim.normals[1], rim.normals[0]]), stiffness(rim)
    inward = np.tile([1.0, -1.0], len(sides))
    ends, mixing = _misfits(vertices, (inward * [t_x, t_y]).T, _allowed_gradients(patches, held))
    if not len(ends):
        return []

    def read(parts: dict[Orders, Array]) -> tuple[Array, Array]:
        factors: Factors = {}
        for orders, share in parts.items():
            for local, factor in rim.factors(orders).items():
                factors[local] = factors.get(local, 0.0) + share * factor
        found = sampling(unknowns, rim, factors)
        weights, index = found.weights.reshape(len(vertices), -1), np.repeat(found.index, 2, axis=0)
        return (mixing[..., None] * weights[ends]).reshape(len(ends), -1), index[ends].reshape(len(ends), -1)

    kink, kink_index = read({(1, 0): inward * t_x, (0, 1): inward * t_y})
    moment, moment_index = read({(2, 0): values * t_x**2, (1, 1): 2 * values * t_x * t_y, (0, 2): values * t_y**2})
    scales = unknowns.degree**2 * values / np.repeat(patches.lengths.ravel()[sides], 2)
    penalties = _PENALTY * scales[ends].max(axis=1, keepdims=True)
    both = np.hstack([moment, penalties * kink]), np.hstack([moment_index, kink_index])

    def product(weights: Array, index: Array, is_test: bool = False) -> LocalProduct:
        return LocalProduct((weights * free[index] if is_test else weights)[:, None, :], index, unknowns.size)

    return [
        (product(kink, kink_index, True), product(*both)),
        (product(moment, moment_index, True), product(kink, kink_index)),
    ]


def _vertices(patches: Patches, sides: Array) -> Array:
    """Those at the start and at the end of each side, in turn."""
    return np.column_stack([patches.quads.ravel()[sides], patches.quads[sides // 4, (sides + 1) % 4]]).ravel()


def _allowed_gradients(patches: Patches, held: tuple[Array, Array]) -> Array:
    """For each vertex, the projection on the gradients that its supports allow."""
    sums = np.zeros((len(patches.vertices), 2, 2))
    for sides, turn in zip(held, (np.array([[0, 1], [-1, 0]]), np.eye(2))):
        if len(sides):
            ways = Rim(patches, sides, _ENDS).normals.T @ turn
            np.add.at(sums, _vertices(patches, sides), ways[:, :, None] * ways[:, None, :])
    sizes, ways = np.linalg.eigh(sums)
    return np.asarray(ways * (sizes < _PARALLEL**2)[:, None, :] @ ways.swapaxes(1, 2))


def _misfits(vertices: Array, ways: Array, allowed: Array) -> tuple[Array, Array]:
    """Orthonormal combinations of the slopes at each vertex that must vanish: the ends in each, and their shares."""
    order = np.argsort(vertices, kind="stable")
    found, starts, counts = np.unique(vertices[order], return_index=True, return_counts=True)
    ranks = np.arange(counts.max())
    ends, is_there = order[starts[:, None] + np.minimum(ranks, counts[:, None] - 1)], ranks < counts[:, None]
    slopes = (ways[ends] * is_there[..., None]) @ allowed[found]
    sizes, shares = np.linalg.eigh(slopes @ slopes.swapaxes(1, 2) + ~is_there[:, None, :] * np.eye(len(ranks)))
    vertex, column = np.nonzero(sizes < _PARALLEL**2)
    return ends[vertex], shares[vertex, :, column]
