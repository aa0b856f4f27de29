"""The forces of supports on patches.

The rows that a condition has taken would have balanced the forces at its nodes. What they leave is the support's force.
Its sum is as accurate as the energy, even where the force per length is infinite.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fdsolver.assembly.patches.space import PatchSpace
from fdsolver.assembly.patches.system import unheld_system
from fdsolver.expressions import tree
from fdsolver.support.arrays import Array
from fdsolver.support.polynomials import lobatto, to_legendre


def support_forces(
    space: PatchSpace, vector: Array, parameters: Mapping[str, float], unknown: str
) -> tuple[dict[str, float], float]:
    """The force against an unknown, for each side and place that gives its value; and the sum of all magnitudes.

    A node where supports meet is shared out. Each gets what its own force per length leads to expect there, and an
    equal part of the rest, which is a concentrated force.
    """
    plan, field = space.shape.plan, space.shape.statement.unknowns.index(unknown)
    system = replace(unheld_system(space), parameters=parameters)
    forces = -system.layout.split(system.residual(vector, check=False))[field]
    held = [face for entry, faces in plan.values.items() if tree.name_of(entry.test) == unknown for face in faces]
    sides = np.flatnonzero(np.isin(space.patches.faces, held))
    names = [plan.names[face] for face in space.patches.faces.ravel()[sides].tolist()]
    nodes = space.unknowns[field].on_sides(sides)
    expected = forces[nodes[:, 1:-1]] @ _to_ends(space.degree)
    totals: defaultdict[str, float] = defaultdict(float)
    rests, owners = dict[int, float](), defaultdict(set)
    for name, own, ends in zip(names, nodes, expected):
        totals[name] += float(forces[own[1:-1]].sum() + ends.sum())
        for node, share in zip(own[[0, -1]].tolist(), ends.tolist()):
            rests[node] = rests.get(node, forces[node]) - share
            owners[node].add(name)
    for node, leftover in _in_rings(space, field, forces, nodes, list(rests)).items():
        rests[node] += leftover
    for node, rest in rests.items():
        for name in owners[node]:
            totals[name] += float(rest) / len(owners[node])
    return dict(totals), sum(map(abs, totals.values()))


def _in_rings(space: PatchSpace, field: int, forces: Array, held: Array, ends: list[int]) -> dict[int, float]:
    """For each held corner, the sum of what the free rows of its rings leave.

    That is zero but for round-off, which tiny patches magnify. The held rows there have the same with the other sign.
    """
    unknowns, patches = space.unknowns[field], space.patches
    shares = unknowns.fitted(np.ones((len(patches), space.degree + 1, space.degree + 1)))
    shares[held] = 0
    owners = np.full(unknowns.size, -1)
    ringed = np.flatnonzero(patches.rings[:, 0] >= 0)
    owners[unknowns.index[ringed]] = patches.rings[ringed, :1]
    sums = np.bincount(owners + 1, shares * forces, len(patches.vertices) + 1)[1:]
    nodes = dict(zip(patches.quads.ravel().tolist(), unknowns.joints.corners.tolist()))
    return {nodes[k]: float(sums[k]) for k in np.unique(patches.rings[ringed, 0]).tolist() if nodes[k] in ends}


def _to_ends(degree: int) -> Array:
    """From the forces at the inner nodes of a side to those at its ends, if the force per length is smooth."""
    weights, nodes, count = to_legendre(degree)[0], 2 * lobatto(degree) - 1, max(degree // 2, 1)
    terms = np.polynomial.legendre.legvander(nodes, count - 1) * weights[:, None]
    return np.asarray(terms[[0, -1]] @ np.linalg.pinv(terms[1:-1])).T
