"""Motions of a plate that cost no energy, and membrane forces that can buckle it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from fdsolver.errors import SingularError
from fdsolver.expressions.evaluation import evaluate
from fdsolver.expressions.tree import ZERO, Expr
from fdsolver.structures.plate.inputs import ROUNDING, sample
from fdsolver.structures.plate.model import PlateModel
from fdsolver.structures.stiffness import plan_points
from fdsolver.support.arrays import Array, largest

_Value = TypeVar("_Value", float, Array, Expr)
_TWIST, _CURVED = 3, slice(3, None)  # where s t, and all that is not rigid, stand among the `_shapes`
_RANK = 1e-9  # a singular value below this share of the largest is zero
_UNBOUNDED = 3  # the status of a linear program whose optimum is infinite
_ABSENT = 1e-7  # a smaller coefficient of a unit motion is zero


def _shapes(s: _Value, t: _Value, *, along: str = "") -> list[_Value | int]:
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
    b11, b22, b12, b33 = sample(model.supports.plan.scope, *model.rigidity)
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
    """The deflections, slopes and curvatures that columns and edges resist."""
    low, spans = np.array(model.plan.bounds)[:, 0], np.ptp(model.plan.bounds, axis=1)
    rows = [np.array(_shapes(*((c.x, c.y) - low) / spans)) for c in model.columns]
    for stretch in model.supports.resisting("deflection"):
        rows += [np.array(_shapes(*point)) for point in (stretch.points - low) / spans]
    for stretch in model.supports.resisting("slope"):
        for point, way in zip((stretch.points - low) / spans, stretch.normals / spans):
            rows.append(way @ np.array([_shapes(*point, along="x"), _shapes(*point, along="y")]))
    for stretch in model.supports.resisting("bending"):
        rows += [np.array([0, 0, 0, -a * b, a * a, b * b]) for a, b in stretch.normals[:, ::-1] / spans]
    return np.reshape(rows, (-1, 6))


def _tilt_rows(model: PlateModel) -> list[Array]:
    """The vertical parts of the membrane forces. Three corners fix the slopes, which are linear."""
    a, b = (high - low for low, high in model.plan.bounds)
    n_x, n_y, n_xy = (force.reshape(-1, 1) for force in sample(model.supports.plan.scope, *model.membrane))
    blocks = []
    for corner in ((0, 0), (1, 0), (0, 1)):
        w_x, w_y = np.array(_shapes(*corner, along="x")) / a, np.array(_shapes(*corner, along="y")) / b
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


def check_bed_holds(model: PlateModel, work: Callable[[Expr], float]) -> None:
    """Refuse loads that lift or overturn a plate on a bed that cannot pull. ``work`` is theirs on a deflection."""
    from scipy.optimize import linprog

    motions = free_motions(replace(model, bed=ZERO), prestressed=True)
    if not len(motions):
        return
    plan, (low, high) = model.supports.plan, np.transpose(model.plan.bounds)
    inner = np.column_stack([x.ravel() for x in np.broadcast_arrays(*plan_points(plan.scope))])
    points = np.concatenate([inner, *(stretch.points for stretch in plan.stretches(model.edges, 33))])
    points = points[evaluate(model.bed, dict(zip("xy", points.T))) + np.zeros(len(points)) > 0]
    sinking = np.column_stack(np.broadcast_arrays(*_shapes(*((points - low) / (high - low)).T))) @ motions.T
    s, t = ((x - a) / (b - a) for x, a, b in zip(model.plan.coordinates, low, high))
    works = motions @ [work(model.plan.coefficient(shape)) for shape in _shapes(s, t)]
    # Among the motions that nowhere press into the bed, and lift the plate by one on average, the loads' favorite.
    worst = linprog(-works, sinking, np.zeros(len(points)), [sinking.mean(axis=0)], [-1], bounds=(None, None))
    if worst.status == _UNBOUNDED or (worst.success and worst.fun < _ABSENT * largest(works)):
        raise SingularError(
            "the bed cannot hold the load: it does not pull, and the plate lifts off or overturns.",
            "The resultant of the loads must point down, and lie within the bed. Add weight, or enlarge the plate.",
            key="tensionless",
        )


def is_compressed(model: PlateModel) -> bool:
    """Whether a principal membrane force is negative somewhere."""
    if model.membrane_energy is ZERO:
        return False
    n_x, n_y, n_xy = sample(model.supports.plan.scope, *model.membrane)
    radius = np.hypot((n_x - n_y) / 2, n_xy)
    return bool(np.any((n_x + n_y) / 2 < radius * (1 - ROUNDING)))
