"""The rigid motions that the supports of a shallow shell leave free.

A motion has six coefficients. With x and y counted from the center and over the size of the plan, the deflection is
a + b x + c y, and the horizontal displacements are u0 - turn y - b z and v0 + turn x - c z.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fdsolver.expressions.evaluation import evaluate
from fdsolver.expressions.tree import Expr
from fdsolver.geometry.curves import left_of
from fdsolver.structures.supports import Supports
from fdsolver.support.arrays import Array

_RANK = 1e-7  # a singular value below this share of the largest is zero


class Motions(NamedTuple):
    """How many free motions deflect the shell. Of those in its plane: the directions of sliding, and whether it turns.

    ``in_plane`` holds u0, v0 and the turn per length of each.
    """

    deflecting: int
    slides: Array
    turns: bool
    in_plane: Array


def free_motions(supports: Supports, surface: Expr) -> Motions:
    """The motions that no support resists."""
    domain = supports.plan.domain
    center, size = np.mean(domain.bounds, axis=1), float(np.ptp(domain.bounds, axis=1).max())
    order = [domain.names.index(name) for name in "xy"]
    center, rows = center[order], [np.zeros((6, 6))]

    def fields(points: Array) -> Array:
        """For each point, w and the two tangential displacements by the coefficients."""
        at = dict(zip("xy", points.T))
        z, z_x, z_y = (evaluate(f, at) + np.zeros(len(points)) for f in (surface, *map(surface.diff, "xy")))
        (x, y), one, zero = ((points - center) / size).T, np.ones(len(points)), np.zeros(len(points))
        w = np.column_stack([one, x, y, zero, zero, zero])
        u = np.column_stack([zero, -z / size, zero, one, zero, -y]) + z_x[:, None] * w
        v = np.column_stack([zero, zero, -z / size, zero, one, x]) + z_y[:, None] * w
        return np.stack([w, u, v], axis=1)

    rows += [fields(np.array([[column.x, column.y]]))[:, 0] for column in supports.columns]
    rows += [fields(stretch.points[:, order])[:, 0] for stretch in supports.resisting("deflection")]
    for stretch in supports.resisting("slope"):
        rows.append(np.pad(stretch.normals[:, order], ((0, 0), (1, 3))))
    for name, points, normals, _ in supports.plan.stretches(supports.kinds):
        kind, across = supports.kinds[name], normals[:, order]
        held = {"free": [], "diaphragm": [left_of(across)], "guided": [across]}.get(kind, [across, left_of(across)])
        rows += [np.einsum("pk,pkc->pc", way, fields(points[:, order])[:, 1:]) for way in held]
    matrix = np.vstack(rows)
    in_plane = _null_space(matrix[:, 3:])
    slides = _null_space(matrix[:, 3:5])
    slides = np.eye(2) if len(slides) == 2 else np.where(np.abs(slides) < _RANK, 0.0, slides)
    deflecting = len(_null_space(matrix)) - len(in_plane)
    return Motions(deflecting, slides, len(in_plane) > len(slides), in_plane / [1, 1, size])


def _null_space(matrix: Array) -> Array:
    _, sizes, directions = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray(directions[sizes <= _RANK * max(sizes[0], 1.0)])
