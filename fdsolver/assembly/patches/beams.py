"""Keeping a beam along a line from kinking where two patches meet.

Patches share the slope across a joint only in the mean, which is enough for a plate but not for a beam on its edge. So
at each vertex along the beam, with [w'] the kink and {M} the mean of the moments on its two sides, the energy gets
Nitsche's terms {M} [w'] + s [w']^2 / 2. They vanish for the true solution, and s is just large enough to keep the
energy positive.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fdsolver.assembly.patches.products import LocalProduct, sampling
from fdsolver.assembly.patches.samples import Factors, Orders, Rim
from fdsolver.assembly.patches.unknowns import Unknowns
from fdsolver.support.arrays import Array

_STRAIGHT = 1e-6  # the angle up to which a beam runs on through a vertex; at a corner it has a hinge


def kink_terms(
    unknowns: Unknowns, sides: Array, stiffness: Callable[[Rim], Array], free: Array
) -> list[tuple[LocalProduct, LocalProduct]]:
    """Pairs of a test and a trial map. ``stiffness`` gives the beam's at both ends of each of the sides."""
    patches = unknowns.patches
    rim = Rim(patches, sides, np.array([0.0, 1.0]))
    tangents, values = np.array([-rim.normals[1], rim.normals[0]]), stiffness(rim)
    vertices = np.column_stack([patches.quads.ravel()[sides], patches.quads[sides // 4, (sides + 1) % 4]]).ravel()
    inward = np.tile([1.0, -1.0], len(sides))
    first, second = _pairs(vertices, tangents * inward)
    if not len(first):
        return []
    t_x, t_y = tangents

    def read(parts: dict[Orders, Array]) -> tuple[Array, Array]:
        factors: Factors = {}
        for orders, share in parts.items():
            for local, factor in rim.factors(orders).items():
                factors[local] = factors.get(local, 0.0) + share * factor
        found = sampling(unknowns, rim, factors)
        weights, index = found.weights.reshape(len(vertices), -1), np.repeat(found.index, 2, axis=0)
        return np.hstack([weights[first], weights[second]]), np.hstack([index[first], index[second]])

    kink, kink_index = read({(1, 0): inward * t_x, (0, 1): inward * t_y})
    moment, moment_index = read({(2, 0): values * t_x**2 / 2, (1, 1): values * t_x * t_y, (0, 2): values * t_y**2 / 2})
    scales = unknowns.degree**2 * values / np.repeat(patches.lengths.ravel()[sides], 2)
    both = np.hstack([moment, (scales[first] + scales[second])[:, None] * kink]), np.hstack([moment_index, kink_index])

    def product(weights: Array, index: Array, is_test: bool = False) -> LocalProduct:
        return LocalProduct((weights * free[index] if is_test else weights)[:, None, :], index, unknowns.size)

    return [
        (product(kink, kink_index, True), product(*both)),
        (product(moment, moment_index, True), product(kink, kink_index)),
    ]


def _pairs(vertices: Array, ways: Array) -> tuple[Array, Array]:
    """The pairs of ends that lie on one vertex, and leave it in opposite directions."""
    order, firsts, seconds = np.argsort(vertices, kind="stable"), [np.zeros(0, int)], [np.zeros(0, int)]
    for shift in range(1, int(np.bincount(vertices).max())):
        first, second = order[:-shift], order[shift:]
        meet = (vertices[first] == vertices[second]) & (np.hypot(*(ways[:, first] + ways[:, second])) < _STRAIGHT)
        firsts.append(first[meet])
        seconds.append(second[meet])
    return np.concatenate(firsts), np.concatenate(seconds)
