"""Motions of a plate that cost no energy, and membrane forces that can buckle it."""

from __future__ import annotations

import numpy as np

from fdsolver.errors import SingularError
from fdsolver.expressions.scope import Scope
from fdsolver.expressions.tree import ZERO
from fdsolver.structures.plate.inputs import ROUNDING, sample
from fdsolver.structures.plate.model import HOLDS_DEFLECTION, HOLDS_SLOPE, PlateModel
from fdsolver.support.arrays import Array

_TWIST, _CURVED = 3, slice(3, None)  # where s t, and all that is not rigid, stand among the `_shapes`
_RANK = 1e-9  # a singular value below this share of the largest is zero
_ABSENT = 1e-7  # a smaller coefficient of a unit motion is zero


def _shapes(s: float, t: float, along: str = "") -> list[float]:
    """1, s, t, s t, s^2 and t^2, or their slopes along x or y; s and t run from 0 to 1 over the plan."""
    if along:
        return [0, 1, 0, t, 2 * s, 0] if along == "x" else [0, 0, 1, s, 0, 2 * t]
    return [1, s, t, s * t, s * s, t * t]


def free_motions(model: PlateModel, prestressed: bool) -> Array:
    """Rows of the coefficients of `_shapes` for the motions that nothing resists.

    These are the rigid motions, the twist w = x y of a plate without torsional stiffness, and the saddle of one with
    B12^2 = B11 B22. With ``prestressed``, the membrane forces count as resisting a tilt along them.
    """
    if model.bed is not ZERO or ("clamped" in model.edges.values() and "free" not in model.edges.values()):
        return np.empty((0, 6))
    blocks = [_bending_rows(model), _support_rows(model)]
    if prestressed and model.membrane_energy is not ZERO:
        blocks += _tilt_rows(model)
    matrix = np.vstack([*blocks, np.zeros((6, 6))])  # the zeros make it tall, so that all six directions come out
    matrix /= np.maximum(np.abs(matrix).max(axis=1, keepdims=True), 1e-300)
    _, sizes, directions = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray(directions[sizes < _RANK * sizes[0]])


def _bending_rows(model: PlateModel) -> Array:
    """The combinations of the coefficients that cost bending energy."""
    a, b = (high - low for low, high in model.plan.bounds)
    b11, b22, b12, b33 = sample(Scope(model.plan.frame), *model.rigidity)
    twists_freely = not b33.any()
    warps_freely = bool(np.all(np.abs(b12) >= np.sqrt(b11) * np.sqrt(b22) * (1 - ROUNDING)))
    if twists_freely and warps_freely and "free" in model.edges.values():
        raise SingularError(
            "the plate is a mechanism: it resists only the sum of its curvatures, so a free edge can warp.",
            "Support every edge.",
        )
    if warps_freely:
        rows = [[0, 0, 0, 0, b11.flat[0] / a**2, b12.flat[0] / b**2]]
    else:
        rows = [[0, 0, 0, 0, 1, 0], [0, 0, 0, 0, 0, 1]]
    if not twists_freely:
        rows.append([0, 0, 0, 1, 0, 0])
    return np.array(rows, float)


def _support_rows(model: PlateModel) -> Array:
    """The deflections and slopes that columns and edges hold. Three points fix a quadratic along an edge."""
    (x0, x1), (y0, y1) = model.plan.bounds
    rows = [_shapes((c.x - x0) / (x1 - x0), (c.y - y0) / (y1 - y0)) for c in model.columns]
    for side, kind in model.edges.items():
        end = 1.0 if side.endswith("max") else 0.0
        points = [(end, u) if side[0] == "x" else (u, end) for u in (0, 0.5, 1)]
        if kind in HOLDS_DEFLECTION:
            rows += [_shapes(s, t) for s, t in points]
        if kind in HOLDS_SLOPE:
            rows += [_shapes(s, t, side[0]) for s, t in points]
    return np.array(rows, float).reshape(-1, 6)


def _tilt_rows(model: PlateModel) -> list[Array]:
    """The vertical parts of the membrane forces. Three corners fix the slopes, which are linear."""
    a, b = (high - low for low, high in model.plan.bounds)
    n_x, n_y, n_xy = (force.reshape(-1, 1) for force in sample(Scope(model.plan.frame), *model.membrane))
    blocks = []
    for corner in ((0, 0), (1, 0), (0, 1)):
        w_x, w_y = np.array(_shapes(*corner, "x")) / a, np.array(_shapes(*corner, "y")) / b
        blocks += [n_x * w_x + n_xy * w_y, n_xy * w_x + n_y * w_y]
    return blocks


def check_supported(model: PlateModel, prestressed: bool) -> None:
    """Refuse a mechanism, and say how it moves."""
    motions = free_motions(model, prestressed)
    if not len(motions):
        return
    rigid = len(motions) - np.linalg.matrix_rank(motions[:, _CURVED], tol=_ABSENT)
    if rigid:
        drops = np.linalg.norm(motions[:, 0]) > 1 - _RANK
        how = "nothing holds it up" if drops else "it can tilt about a line through its supports"
        raise SingularError(
            f"the plate is a mechanism and moves as a rigid body: {how}.",
            "Add support: a clamped edge, two hinged ones, three columns that are not in a line, or a foundation.",
        )
    twists = np.abs(motions[:, _TWIST]).max() > _ABSENT
    how = "without torsional stiffness it can twist as w = x*y" if twists else "it can warp"
    raise SingularError(
        f"the plate is a mechanism: {how}, and its supports do not prevent that.",
        "Add support. Columns at the four corners do; columns at the middles of the sides do not.",
    )


def is_compressed(model: PlateModel) -> bool:
    """Whether a principal membrane force is negative somewhere."""
    if model.membrane_energy is ZERO:
        return False
    n_x, n_y, n_xy = sample(Scope(model.plan.frame), *model.membrane)
    radius = np.hypot((n_x - n_y) / 2, n_xy)
    return bool(np.any((n_x + n_y) / 2 < radius * (1 - ROUNDING)))
