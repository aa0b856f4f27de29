"""The forces that the supports of a plate exert, upward positive.

Kirchhoff's edge shear is a third derivative, and infinite where a clamped edge meets a free one, so it is not
integrated. A virtual deflection v that is 1 on one edge and 0 on the other supported ones gives that edge's force from
the moments alone: it is the work of the load on v, less that of the moments, the bed, the columns and the membrane
forces. Each edge has its own v, and they do not add up to 1, so the balance of all forces tests the solution.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from fdsolver.expressions import tree
from fdsolver.expressions.operators import at, integral
from fdsolver.expressions.tree import ONE, ZERO, Expr
from fdsolver.results.solution import Result
from fdsolver.structures.plate.model import HOLDS_DEFLECTION, PlateModel

REACTION_NAMES = re.compile(r"\b(reaction|corner|column|total|balance)")
_ENDS = ("min", "max")
_GRADING = 0.15 ** np.arange(1, 8)  # of the longer side: where the quadrature's panels end, toward a corner
_TINY = 1e-40  # keeps 0/0 out of the corner itself
_CANCELED = 1e-9  # of the largest force: a smaller total load is zero


def reactions(model: PlateModel) -> dict[str, Expr]:
    """Each edge's, corner's and column's force and that of the bed, with their sum and the load's."""
    forces, corners = {}, list(product((0, 1), repeat=2))
    for side, kind in model.edges.items():
        axis, end = "xy".index(side[0]), _ENDS.index(side[2:])
        shares = [_share(model, axis, ends) for ends in corners if ends[axis] == end and kind in HOLDS_DEFLECTION]
        forces[f"reaction_{side}"] = tree.add(*shares)
    for ends in corners:
        forces[f"corner_x_{_ENDS[ends[0]]}_y_{_ENDS[ends[1]]}"] = 2 * (-1) ** sum(ends) * _corner_twist(model, ends)
    forces |= {f"column_{k}": model.column_force(column) for k, column in enumerate(model.columns, 1)}
    forces["reaction_foundation"] = ZERO if model.bed is ZERO else integral(model.bed * model.w)
    total, load = tree.add(*forces.values()), integral(model.load * model.plan.coefficient(1))
    return {**forces, "total_reaction": total, "total_load": load, "balance": total / load}


def balance(forces: Mapping[str, Result]) -> dict[str, Result]:
    """The total reaction over the total load, as ``balance``; nothing if the loads cancel."""
    total, load = forces.get("total_reaction", Result(0.0, 0.0)), forces["total_load"]
    noise = _CANCELED * max(abs(force.value) for force in forces.values()) + 10 * (load.error or 0)
    if abs(load.value) <= noise:
        return {}
    error = None if total.error is None else (total.error + (load.error or 0)) / abs(load.value)
    return {"balance": Result(total.value / load.value, error)}


def _corner_twist(model: PlateModel, ends: Sequence[int]) -> Expr:
    """The twisting moment at a supported corner. It vanishes at a clamped or guided edge."""
    supports = {model.edges[f"{axis}_{_ENDS[end]}"] for axis, end in zip("xy", ends)}
    if supports not in ({"hinged"}, {"hinged", "free"}):
        return ZERO
    return at(model.moments[2], **{axis: bounds[end] for axis, bounds, end in zip("xy", model.plan.bounds, ends)})


def _share(model: PlateModel, axis: int, ends: Sequence[int]) -> Expr:
    """The force of the edge across ``axis``, weighted by a cubic that falls from 1 at one corner to 0 at the other.

    Where the neighboring edge is supported too, v turns from 1 to 0 around the corner, and its curvatures grow as
    1/r^2. The corner's twisting moment is then taken off: a constant one is in balance with corner forces alone.
    """
    lengths = [high - low for low, high in model.plan.bounds]
    gaps = [(-1) ** end * (x - bounds[end]) for x, bounds, end in zip(model.plan.coordinates, model.plan.bounds, ends)]
    rises = [(gap / length) ** 2 * (3 - 2 * gap / length) for gap, length in zip(gaps, lengths)]
    v, graded = (1 - rises[axis]) ** 2 * (1 - rises[1 - axis]), ONE
    if model.edges[f"{'yx'[axis]}_{_ENDS[ends[1 - axis]]}"] in HOLDS_DEFLECTION:
        squares = [rise * (length / min(lengths)) ** 2 + _TINY for rise, length in zip(rises, lengths)]
        v *= squares[1 - axis] / (squares[0] + squares[1])
        # This is 1 everywhere; its steps make the quadrature close in on the corner.
        steps = [(gap < reach) + (gap >= reach) for gap in gaps for reach in max(lengths) * _GRADING]
        graded = tree.add(*steps) / len(steps)
    (m_x, m_y, m_xy), (along_x, along_y) = model.moments, model.tilted_forces
    twist = m_xy - _corner_twist(model, ends)
    bending = m_x * v.diff("x", 2) + m_y * v.diff("y", 2) + 2 * twist * v.diff("x", "y")
    rest = model.bed * model.w * v + along_x * v.diff("x") + along_y * v.diff("y")
    columns = [model.column_force(c) * at(v, x=c.x, y=c.y) for c in model.columns]
    return integral((model.load * v + bending - rest) * graded) - tree.add(*columns)
