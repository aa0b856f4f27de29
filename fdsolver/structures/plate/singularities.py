"""Where a plate's moments and shears are infinite: under point loads and over columns.

At a distance r from a concentrated force P the curvatures grow as P log r, and the shears as P / r.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from fdsolver.expressions import tree
from fdsolver.expressions.calculus import bind, expand, replace
from fdsolver.expressions.evaluation import evaluate
from fdsolver.expressions.operators import pins_of
from fdsolver.expressions.tree import ZERO, Expr
from fdsolver.structures.plate.model import SAME_PLACE, PlateModel
from fdsolver.support.arrays import Array

_HUGE, _HUGER = 1e30, 1e32  # two values of -log r, at which a field is tried to see whether it grows
_CANCELED = 1e-9  # a sum below this share of its terms is zero


class Spot(NamedTuple):
    """A point that takes a concentrated force, downward positive."""

    x: float
    y: float
    force: Expr
    label: str


def singular_spots(model: PlateModel) -> list[Spot]:
    """The point loads and columns that bend the plate. A load over a rigid support goes straight into it."""
    forces: dict[tuple[float, float], Expr] = {}
    for pins, strength in model.point_loads:
        point = pins["x"], pins["y"]
        forces[point] = forces.get(point, ZERO) + float(evaluate(strength, pins))
    labels = dict.fromkeys(forces, "under the point load")
    for column in model.columns:
        point = column.x, column.y
        forces[point] = forces.get(point, ZERO) - model.column_force(column)
        labels[point] = "over the column"
    return [
        Spot(x, y, force, f"{labels[x, y]} at ({x:g}, {y:g})")
        for (x, y), force in forces.items()
        if force is not ZERO and not model.on_support(x, y)
    ]


def is_at(model: PlateModel, spot: Spot, pins: Mapping[str, float | Array]) -> Array:
    """Whether a spot has the given coordinates, which may be arrays."""
    hit = np.array(True)
    for name, place, (low, high) in zip("xy", (spot.x, spot.y), model.plan.bounds):
        hit = hit & (np.abs(pins.get(name, place) - place) <= SAME_PLACE * (high - low))
    return hit


def growth(model: PlateModel, spot: Spot, field: Expr, sign: float) -> float:
    """How a field behaves toward a force of this sign: +-inf, 0 if bounded, or NaN if unbounded both ways."""
    free = [side[0] for side in model.sides_at(spot.x, spot.y) if model.edges[side] == "free"]
    field = expand(bind(field, {}))
    leaves = [leaf for leaf in tree.unknown_leaves(field) if leaf.op == "field"]
    point = {"x": spot.x, "y": spot.y}
    b11, b22, b12, b33 = (float(evaluate(entry, point)) for entry in model.rigidity)
    if (len(free) == 2 and b33) or field.flags & tree.REDUCED or not sign:  # a force at a free corner only twists it
        return 0.0
    if any(tree.order_along(leaf, "x") + tree.order_along(leaf, "y") > 2 for leaf in leaves):
        return math.nan
    if len(free) == 2:
        return 0.0
    # The ratio in which the two curvatures grow. On a free edge the moment across it stays zero.
    if not free:
        k_x, k_y = 1.0, math.sqrt(b11 / b22)
    elif free == ["x"]:
        k_x, k_y = -b12 / b11, 1.0
    else:
        k_x, k_y = 1.0, -b12 / b22

    def value(log: float, ratio: tuple[float, float]) -> float:
        values = dict.fromkeys(tree.unknown_leaves(field), tree.ONE)
        values |= {
            model.derivative(2, 0): tree.const(-log * ratio[0]),
            model.derivative(0, 2): tree.const(-log * ratio[1]),
        }
        return float(evaluate(replace(field, values), point))

    near, nearer = value(sign * _HUGE, (k_x, k_y)), value(sign * _HUGER, (k_x, k_y))
    parts = abs(value(sign * _HUGER, (k_x, 0))) + abs(value(sign * _HUGER, (0, k_y)))  # they may cancel
    return math.copysign(math.inf, nearer) if abs(nearer) > max(2 * abs(near), _CANCELED * parts) else 0.0


def infinite_parts(model: PlateModel, entry: Expr, sign_of: Callable[[Spot], float]) -> Iterator[Spot]:
    """The spots that make a point value or an extreme in a report entry infinite."""
    for part in tree.walk(bind(entry, {}), flag=tree.REDUCED):
        if part.op != "reduce" or (kind := part.value[0]) == "integral":
            continue
        for spot in singular_spots(model):
            if is_at(model, spot, pins_of(part)) and any(growth(model, spot, part.args[0], s) for s in (1, -1)):
                limit = growth(model, spot, part.args[0], sign_of(spot))
                if limit and (kind == "at" or math.isnan(limit) or (limit > 0) == (kind == "max")):
                    yield spot
